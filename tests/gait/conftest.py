import pytest

import recurva as rv


@pytest.fixture(scope="session")
def walk():
    return rv.gait.simulate(20)


@pytest.fixture(scope="session")
def found(walk):
    """The estimate of `walk`, calibrated from the data alone."""
    return rv.gait.estimate(walk.acc, walk.gyr, walk.rate)

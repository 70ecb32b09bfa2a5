import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import recurva as rv

UP = np.array([0, 0, 9.80665])


def test_coning_is_integrated_to_a_hundredth_of_a_degree():
    # R = Rz(w t) Rx(a) Rz(-w t) has a closed-form rate, and is the classic trap for a strapdown.
    time, w, a = np.arange(1000) / 100, 2 * np.pi, 0.3
    spin = Rotation.from_rotvec(np.outer(w * time, [0, 0, 1]))
    true = spin * Rotation.from_rotvec([a, 0, 0]) * spin.inv()
    gyr = w * (true.inv().apply([0, 0, 1]) - [0, 0, 1])
    found = rv.gait.strapdown(true.inv().apply(UP), gyr, 100, orientation=true[0])
    assert np.degrees((rv.gait.to_rotation(found.orientation).inv() * true).magnitude().max()) < 0.01
    np.testing.assert_allclose(found.dynamic_acc, 0, atol=2e-3)


def test_it_starts_level_and_gives_the_moving_variance():
    tilt = Rotation.from_euler("XY", [0.4, -2.5])
    push = np.random.default_rng(0).normal(size=(300, 3))
    push[0] = 0
    found = rv.gait.strapdown(tilt.inv().apply(push + UP), np.zeros((300, 3)), 50, window=0.2)
    np.testing.assert_allclose(found.dynamic_acc, push, atol=1e-12)
    expected = pd.Series(np.linalg.norm(push, axis=1)).rolling(10, min_periods=2).var()
    np.testing.assert_allclose(found.variance[1:], expected[1:], atol=1e-12)


def test_a_short_gap_in_a_steady_turn_costs_nothing():
    gyr = np.tile([0.0, 0, 2], (101, 1))
    gyr[40:50] = np.nan
    found = rv.gait.strapdown(np.tile(UP, (101, 1)), gyr, 100)
    np.testing.assert_allclose(found.orientation[-1], [np.cos(1), 0, 0, np.sin(1)], atol=1e-12)


def test_quaternions_have_w_first_and_convert_both_ways():
    quarter_turn = [np.sqrt(0.5), 0, 0, np.sqrt(0.5)]
    np.testing.assert_allclose(rv.gait.to_rotation(quarter_turn).apply([1, 0, 0]), [0, 1, 0], atol=1e-15)
    np.testing.assert_allclose(
        rv.gait.from_rotation(Rotation.from_rotvec([[0, 0, np.pi / 2]])), [quarter_turn]
    )


def test_a_window_that_is_too_long_is_named():
    with pytest.raises(ValueError, match=r"at most 2\.56 s"):
        rv.gait.strapdown([UP], [[0, 0, 0]], 100, window=3)

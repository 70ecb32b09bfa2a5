"""What `eeg.Tracker`, `gait.Tracker` and `motor.Observer` have in common."""

import inspect
import pickle

import numpy as np
import pytest

from recurva.cli._realtime import WORKLOADS

RESULT = {"eeg": np.asarray, "gait": lambda found: found.right.knee, "motor": lambda found: found.angle}


@pytest.fixture(scope="module", params=WORKLOADS)
def workload(request):
    return request.param, WORKLOADS[request.param]()


@pytest.fixture
def stream(workload):
    """A fresh estimator, `rows(start, stop)` of its signals, and the way to the numbers of a result."""
    name, (_, estimator, signals) = workload
    return estimator.copy(), lambda *span: [signal[slice(*span)].copy() for signal in signals], RESULT[name]


def test_the_rate_comes_first(stream):
    estimator, *_ = stream
    assert next(iter(inspect.signature(type(estimator)).parameters)) == "rate" and estimator.rate > 0


def test_chunks_of_any_length_give_the_numbers_of_steps(stream):
    estimator, rows, numbers = stream
    stepper = estimator.copy()
    steps = [numbers(stepper.step(*sample)) for sample in zip(*rows(300), strict=True)]
    chunks = [numbers(estimator.feed(*rows(*span))) for span in ((0, 0), (0, 1), (1, 170), (170, 300))]
    np.testing.assert_array_equal(np.concatenate(chunks), steps)


def test_a_copy_and_a_pickle_go_on_alike_and_apart(stream):
    estimator, rows, numbers = stream
    estimator.feed(*rows(200))
    twins = estimator.copy(), pickle.loads(pickle.dumps(estimator))
    expected = numbers(estimator.feed(*rows(200, 300)))
    for twin in twins:
        np.testing.assert_array_equal(numbers(twin.feed(*rows(200, 300))), expected)


def test_reset_starts_afresh(stream):
    estimator, rows, numbers = stream
    first = numbers(estimator.feed(*rows(300)))
    estimator.reset()
    np.testing.assert_array_equal(numbers(estimator.feed(*rows(300))), first)


def test_a_refused_chunk_leaves_no_trace(stream):
    estimator, rows, numbers = stream
    estimator.feed(*rows(200))
    undisturbed, bad = estimator.copy(), rows(200, 250)
    with pytest.raises(ValueError, match="shape"):
        estimator.feed(*(signal[..., :1] for signal in bad))
    np.testing.assert_array_equal(*(numbers(one.feed(*rows(200, 300))) for one in (estimator, undisturbed)))

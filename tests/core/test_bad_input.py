"""Bad arguments, damaged pickles and sizes past the limits: one clear error, and no change of state."""

import contextlib
import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import recurva as rv
from core.problems import every_estimator, every_kalman_filter, linear, pendulum, swinging
from recurva._support.saved import _checksum

EYE = np.eye(2)
JUNK = [None, "text", b"\0", 1j, np.nan, np.inf, -1, 0, 1e308, 10**400, [], [[]], [[1, 2], [3]], {}, {1: 2}]
JUNK += [object(), len, ..., np.zeros((2, 0)), np.ones((2, 2, 2, 2)), np.array(["a", "b"]), [1e308, -1e308]]
REFUSALS = (ValueError, TypeError, MemoryError, rv.EstimationError, rv.RecordingError)


def plain(**changes):
    return rv.LinearModel(**{"F": EYE, "H": [1, 0], "Q": EYE, "R": 1} | changes)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: plain(F=np.ones((2, 3))), r"F has shape \(2, 3\)"),
        (lambda: plain(H=np.ones((1, 3))), r"H has shape \(1, 3\), but the model has 1 channel and 2 states"),
        (lambda: plain(R=np.eye(3)), r"R has shape \(3, 3\).*must be \(1, 1\)"),
        (lambda: plain(Q=[[1, 2], [2, 1]]), "Q must be a covariance.*eigenvalue -1"),
        (lambda: plain(Q=1e-20 * np.array([[1, 2], [2, 1]])), "Q must be a covariance"),
        (lambda: plain(Q=[[1, 0.5], [0, 1]]), r"entry \[0, 1\] is 0.5 and entry \[1, 0\] is 0"),
        (lambda: plain(R=[[[1]], [[-2]]]), r"R\[1\] must be a covariance.*negative variance -2"),
        (lambda: plain(F=[[1, np.nan], [0, 1]]), r"F\[0, 1\] is nan"),
        (lambda: plain(H=[[1], [0]]), "H sets the number of channels, with a row for each"),
        (lambda: plain(Q=0.1), r"Q \* np.eye\(2\)"),
        (lambda: plain(R=np.ones(9)), r"R\[:, None, None\]"),
        (lambda: plain(Q=[[0.00007, 0.0011], [0.0011, 0.0169]]), "if its entries were rounded"),
        (lambda: plain(Q=np.float32([[1, 1.001], [1.001, 1]])), "Q must be a covariance"),
        (lambda: plain(Q=np.float32([[0, 1e-9], [1e-9, 1]])), "Q must be a covariance"),
        (lambda: plain(F=sparse.eye(2)), "toarray"),
        (lambda: pendulum(Q=1), "x of length 1 .the model.s number of states"),
        (lambda: pendulum(measure=lambda x, u, p: x[2]), "u of length 0: IndexError"),
        (lambda: rv.KalmanFilter(plain(), [0, 0], EYE, gate=True), "number of standard deviations"),
        (lambda: rv.KalmanFilter(plain(), [0, 0], EYE).replace(R=2), r"kf.model.replace\(R="),
        (lambda: rv.Prior(sd=1, bounds=(0, np.nan)), "room between them"),
        (lambda: plain(F=1j * EYE), "F must be .* real numbers"),
        (lambda: plain(F=[EYE] * 3, Q=[EYE] * 4), "F has 3, Q has 4"),
        (lambda: plain(state_angles=[2]), "state_angles is 2, but it must be at most 1"),
        (lambda: plain(state_angles=[True, False]), "not a mask"),
        (lambda: plain(state_names={"a", "b"}), "has no order"),
        (lambda: plain(F=lambda dt: EYE), "it is of type function"),
        (lambda: plain(state_names=["a", "a"]), "2 different strings"),
        (lambda: pendulum(transition=lambda x, u, p: x), "either rates=.* or transition="),
        (lambda: pendulum(R=EYE), r"measure returns 1 value, but R has shape \(2, 2\)"),
        (lambda: pendulum(dt=0), "dt is 0, but it must be positive"),
        (lambda: pendulum(params={"length": np.nan}), r"params\['length'\] is nan"),
        (lambda: pendulum().replace(params={"mass": 1}), "params names 'mass'"),
        (lambda: rv.KalmanFilter(pendulum(), [0, 0], EYE), "use ExtendedKalmanFilter"),
        (lambda: rv.KalmanFilter(EYE, [0, 0], EYE), "must be a LinearModel"),
        (lambda: rv.KalmanFilter(plain(), [0, 0, 0], EYE), r"x0 has shape \(3,\)"),
        (lambda: rv.KalmanFilter(plain(), [0, 0], [1, 1]), r"np.diag\(P0\)"),
        (lambda: rv.KalmanFilter(plain(), [0, 0], EYE, gate=0), "gate is 0"),
        (lambda: rv.UnscentedKalmanFilter(pendulum(), [0, 0], EYE, kappa=-2), "must be above -2"),
        (lambda: swinging().build("ukf-root", beta=0, kappa=-1), "raise beta to 0.5"),
        (lambda: rv.StateSpaceLMS(plain(), [0, 0], mu=-1), "mu is -1"),
        (lambda: rv.StateSpaceLMS(plain(), [0, 0], 0.1, gamma=1), "needs normalized=True"),
        (lambda: rv.Prior(sd=-1), "cannot be negative"),
        (lambda: rv.Prior(sd=1, bounds=(2, 1)), "room between them"),
    ],
)
def test_a_bad_constructor_argument_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@every_estimator
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda kf: kf.step([np.inf, 0.0], 1.0), r"y\[0\] is inf; mark an absent value with NaN"),
        (lambda kf: kf.filter([[0, 0], [0, -np.inf]], [1, 1]), r"y\[1, 1\] is -inf"),
        (lambda kf: kf.step([0.0, 0.0], np.nan), r"u\[0\] is nan"),
        (lambda kf: kf.step([0.0, 0.0]), "u is missing"),
        (lambda kf: kf.step([0.0, 0.0], 1.0, Q=np.eye(3), R=-EYE), "R must be a covariance"),
        (lambda kf: kf.step([0.0, 0.0], 1.0, S=EYE), "unexpected argument 'S'"),
        (lambda kf: kf.predict(1.0, R=EYE), "R plays no part in predict"),
        (lambda kf: kf.filter_many(np.zeros((2, 1, 2)), [1], threads=0), "threads is 0"),
        (lambda kf: kf.forecast(-1), "steps is -1"),
        (lambda kf: kf.forecast(np.ones((99, 2))), "^steps is .{,30}, but it must be a whole number"),
        (lambda kf: kf.filter(np.ones((5, 2, 1))), r"pass y\[..., 0\]"),
        (lambda kf: kf.reset([1, 2]), r"x0 has shape \(2,\)"),
        (lambda kf: setattr(kf, "x", [0, np.nan, 0]), r"x\[1\] is nan"),
        (lambda kf: setattr(kf, "R", EYE), "R cannot be assigned"),
        (lambda kf: setattr(kf, "x0", [0, 0, 0]), r"x0 cannot be assigned: replace\(x0="),
        (lambda kf: kf.step([0.0], 1.0), "mark an absent channel with NaN"),
        (lambda kf: kf.filter_many([np.ones((2, 2)), np.ones((3, 2))]), "pad shorter series with NaN"),
        (lambda kf: kf.filter(np.zeros((2, 2), "m8[s]")), "dates or durations"),
        (lambda kf: kf.x.fill(0), "read-only"),
    ],
)
def test_a_bad_call_is_named_and_the_filter_keeps_its_state(kind, call, message):
    kf = linear(p=1).build(kind)
    kf.step([1, 2], 3)
    twin = kf.copy()
    with pytest.raises((ValueError, TypeError, AttributeError), match=message):
        call(kf)
    assert np.array_equal(kf.step([3, 1], 2), twin.step([3, 1], 2))


@every_kalman_filter
def test_an_indefinite_covariance_cannot_be_assigned(kind):
    kf = linear(n=2).build(kind)
    before = kf.P
    with pytest.raises(ValueError, match="P must be a covariance"):
        kf.P = [[1, 2], [2, 1]]
    assert np.array_equal(kf.P, before)


@pytest.mark.parametrize(
    ("thing", "name"),
    [
        (rv.RLS(2), "forgetting"),
        (rv.DualEstimator(rv.ARMA([0.5], variance=1)), "R"),
        (rv.Prior(1), "drift"),
        (plain(), "R"),
    ],
)
def test_assigning_a_setting_is_refused_and_not_ignored(thing, name):
    with pytest.raises(AttributeError, match="new"):
        setattr(thing, name, 0.5)


def test_pandas_labels_in_another_order_than_the_channels_are_read_by_name():
    problem = linear().changed(measurement_names=["gps", "wheel"])
    kf, table = problem.build("kf"), pd.DataFrame(problem.y, columns=["gps", "wheel"])
    calls = (
        lambda y: kf.smooth(y).mean,
        lambda y: kf.copy().step(y.iloc[0]),
        lambda y: kf.filter_many([y, y]).mean,
        lambda y: rv.tune(kf, y, fit={"R": "scale"}).model.R,
    )
    for call in calls:
        by_position = call(table.set_axis(["a", "b"], axis=1))
        assert np.array_equal(call(table), by_position)
        assert np.array_equal(call(table.assign(note=1)[["wheel", "note", "gps"]]), by_position)
        with pytest.raises(ValueError, match=r"labelled \['wheel', 'b'\].*names are \['gps', 'wheel'\]"):
            call(table.set_axis(["wheel", "b"], axis=1))


def test_one_column_is_not_taken_for_many_series_of_one_sample():
    kf = linear(m=1).build("kf")
    with pytest.raises(ValueError, match=r"looks like one series.*\(1, 9, 1\).*\(9, 1, 1\)"):
        kf.filter_many(np.ones((9, 1)))
    assert kf.filter_many(np.ones((9, 1, 1))).mean.shape == (9, 1, 3)


def test_none_leaves_a_bound_open():
    assert rv.Prior(1, bounds=(None, 2)).bounds == (-np.inf, 2)
    assert rv.Prior(1, bounds=(2, None)).bounds == (2, np.inf)


def signatures():
    """Each call with good arguments, to be spoilt one at a time."""
    start, y = {"x0": [1, 0], "P0": EYE}, np.zeros((3, 1))
    labels = {"state_angles": [0], "measurement_angles": [], "state_names": ["a", "b"]}
    yield plain, {"F": EYE, "H": [1, 0], "Q": EYE, "R": 1, "B": [1, 0], "D": 1} | labels
    yield pendulum, dict.fromkeys(["rates", "measure", "Q", "R", "dt", "substeps", "params", "inputs"], JUNK)
    model = pendulum()
    yield model.simulate, {"steps": 3, "x0": [1, 0], "u": None, "dt": 0.1, "Q": EYE, "params": {}, "seed": 1}
    yield model.linearize, {"x": [1, 0], "u": None, "dt": 0.1}
    yield rv.Prior, {"sd": 1, "drift": 0, "bounds": None}
    options = {"alpha": 1, "beta": 2, "kappa": 0, "gate": 3, "estimate": None}
    yield rv.UnscentedKalmanFilter, {"model": model} | start | options
    yield rv.StateSpaceLMS, {"model": model, "x0": [1, 0], "mu": 1, "G": EYE, "rho": 0}
    for kind in ("ekf", "ukf-root"):
        kf = swinging().build(kind, estimate={"length": rv.Prior(1)})
        shared = {"u": None, "dt": 0.1, "Q": EYE, "R": 1, "params": {}}
        yield kf.step, {"y": 0.5} | shared
        yield kf.smooth, {"y": y} | shared | start
        yield kf.filter_many, {"ys": [y], "threads": 2} | shared | start
        yield kf.forecast, {"steps": 2, "after": None} | shared
        yield kf.reset, start
    yield rv.RLS, {"n": 2, "forgetting": 0.9, "min_forgetting": 0.8, "w0": [1, 0], "P0": EYE}
    yield rv.RLS(2).step, {"regressor": [1, 2], "target": 3}
    yield rv.RLS(2).filter, {"regressors": EYE, "target": [1, 2]}
    yield rv.RLS(2).filter_many, {"regressors": [EYE], "target": [[1, 2]], "threads": 1}
    arma, series = rv.ARMA([0.5], [0.2], variance=1), np.random.default_rng(0).normal(size=40)
    yield rv.ARMA, {"ar": [0.5], "ma": [0.2], "variance": 1, "mean": 0, "covariance": EYE}
    yield rv.ARMA.fit, {"y": series, "order": None, "max_order": (1, 1)}
    yield rv.DualEstimator, {"model": arma, "R": 1, "forgetting": 0.9, "min_forgetting": 0.8}
    yield rv.DualEstimator(arma).step, {"y": 1}
    yield rv.DualEstimator(arma).filter, {"y": series, "horizon": 2}
    kf = rv.KalmanFilter(plain(), **start)
    yield rv.consistency, {"estimate": kf.filter(series), "skip": 1, "lags": 2, "level": 0.9}
    yield rv.tune, {"kf": kf, "y": 9 * series, "u": None, "fit": "R", "dt": None, "x0": None, "threads": 1}


def test_no_argument_causes_anything_but_a_result_or_a_refusal():
    for call, good in signatures():
        others = {name: value for name, value in good.items() if value is not JUNK}
        call(**others)
        for name in good:
            for junk in JUNK:
                with contextlib.suppress(*REFUSALS), warnings.catch_warnings():
                    warnings.simplefilter("ignore", rv.PrecisionWarning)
                    warnings.filterwarnings("ignore", "overflow")  # numpy's, on the way to a refusal
                    result = call(**others | {name: junk})
                    if isinstance(result, rv.Estimate) and not np.any(result.failed):
                        result = result.mean
                    if isinstance(result, rv.Simulation):
                        result = result.states
                    assert not isinstance(result, np.ndarray) or np.isfinite(result).all(), (call, name, junk)


def restore(original, state):
    empty = object.__new__(type(original))
    empty.__setstate__(state)
    return empty


@every_estimator
def test_a_changed_number_in_a_pickle_is_noticed(kind):
    problem = linear()
    kf = problem.build(kind)
    kf.step(problem.y[0])
    saved = pickle.dumps(kf)
    for number in (kf.x[1], problem.x0[0], problem.model.Q[1, 1]):
        assert number.tobytes() in saved
        with pytest.raises(ValueError, match="damaged"):
            pickle.loads(saved.replace(number.tobytes(), (1.5 * number).tobytes()))


def test_a_pickle_from_a_later_release_says_to_upgrade():
    kf = linear().build("kf")
    with pytest.raises(ValueError, match=r"format version 99.*upgrade"):
        restore(kf, kf.__getstate__() | {"format": 99})


def spoilt(value, junk):
    """Copies of nested containers with one entry replaced by junk, or missing."""
    keys = (
        list(value)
        if isinstance(value, dict)
        else range(len(value))
        if isinstance(value, list | tuple)
        else ()
    )
    for key in keys:
        for replacement in (*junk, *spoilt(value[key], junk)):
            changed = dict(value) if isinstance(value, dict) else list(value)
            changed[key] = replacement
            yield changed
        if isinstance(value, dict):
            yield {other: value[other] for other in keys if other != key}
    if isinstance(value, np.ndarray) and value.size:
        yield value.ravel()[1:]
        for number in (-1, 7, 2**30):
            changed = value.copy()
            changed.flat[-1] = number
            yield changed


@pytest.mark.parametrize("subject", ["linear model", "model", "kf-root", "ukf", "lms", "rls", "dual"])
def test_saved_contents_are_checked_even_under_a_right_checksum(subject):
    original = {
        "linear model": plain(),
        "model": pendulum(),
        "rls": rv.RLS(1, 0.99, min_forgetting=0.9, P0=[[1]]),
        "dual": rv.DualEstimator(rv.ARMA([0.5], [0.2], variance=1), R=0.1),
    }.get(subject)
    original = original or (linear(n=2, m=1) if "kf-" in subject else swinging()).build(subject)
    state, refused = original.__getstate__(), 0
    for content in spoilt(state["content"], [None, "text", -1, 2**40, np.nan, np.ones((2, 2))]):
        try:
            loaded = restore(original, state | {"content": content, "checksum": _checksum(content)})
        except ValueError as error:
            assert "damaged" in str(error)
            refused += 1
            continue
        with contextlib.suppress(*REFUSALS):
            sample = (0.5, 1) if subject == "rls" else (0.5,)
            x = loaded.simulate(1, [1, 0]).states if "model" in subject else loaded.step(*sample)
            assert np.isfinite(x).all()
    assert refused > 30


def test_models_with_lambdas_pickle_and_copy():
    model = pendulum()
    expected = model.simulate(5, [1, 0], seed=0).measurements
    for twin in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        assert np.array_equal(twin.simulate(5, [1, 0], seed=0).measurements, expected)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: plain(F=np.zeros((1, 2049))), "2049 states, but a model can have from 1 to 2048"),
        (lambda: plain(H=np.zeros((2049, 2))), "2049 channels"),
        (lambda: plain(B=np.zeros((2, 2049))), "2049 inputs"),
        (lambda: pendulum(Q=np.zeros((1, 2049))), "2049 states"),
        (
            lambda: swinging(params={"length": 1, "more": np.ones(2047)}).build(
                "ekf", estimate={"more": rv.Prior(1)}
            ),
            "estimate implies 2049 states",
        ),
        (lambda: pendulum(substeps=100_001), "at most 100000"),
    ],
)
def test_sizes_past_the_limits_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_results_too_large_for_memory_are_refused_at_once():
    kf = linear(n=400, m=1).build("kf")
    with pytest.raises(MemoryError, match="cov=False"):
        kf.filter(np.zeros(10**7))  # 13 TB
    for call in (lambda: kf.forecast(10**12), lambda: kf.model.simulate(10**12, kf.x0)):
        with pytest.raises(MemoryError, match="this machine has"):
            call()


def test_hundreds_of_channels_work():
    kf = rv.KalmanFilter(rv.LinearModel(F=1, H=np.ones(600), Q=0, R=np.eye(600)), 0, 1)
    assert kf.step(np.ones(600)).item() == pytest.approx(600 / 601)

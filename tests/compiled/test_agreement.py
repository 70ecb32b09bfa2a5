"""A compiled filter against the plain one, which the core's tests hold against peers and closed forms."""

import pickle

import numpy as np
import pytest

import recurva as rv
from compiled.filters import EKF, FEATURES, assert_agree, random_filter, readings

pytest.importorskip("llvmlite")

CASES = FEATURES | {f"random_{seed}": lambda seed=seed: random_filter(seed) for seed in (0, 1, 3, 4, 5, 6)}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    plain, data = CASES[request.param]()
    return plain, plain.compile(), data


def rows(data):
    return [{name: values[t] for name, values in data.items()} for t in range(len(data["y"]))]


def test_filter_and_smoother_agree_with_the_plain_ones(case):
    plain, compiled, data = case
    assert compiled._setup.engine.kernel is not None  # or there would be nothing to compare
    assert_agree(compiled.filter(**data), plain.filter(**data))
    assert_agree(compiled.filter(**data, cov=False), plain.filter(**data, cov=False))
    for given in (data, {name: values for name, values in data.items() if name != "dt"}):
        assert_agree(compiled.smooth(**given), plain.smooth(**given), 1e-8)
        assert_agree(compiled.smooth(**given, cov=False), plain.smooth(**given, cov=False), 1e-8)


def test_stepping_gives_the_digits_of_the_batch_call_even_across_a_pickle(case):
    _, compiled, data = case
    kf, whole = compiled.copy(), compiled.filter(**data)
    for t, row in enumerate(rows(data)):
        if t == 17:
            kf = pickle.loads(pickle.dumps(kf))
        np.testing.assert_array_equal(kf.step(**row), whole.mean[t])
        if t % 3 == 0:
            for name in ("innovation", "innovation_variance", "rejected"):
                np.testing.assert_array_equal(getattr(kf, name), getattr(whole, name)[t])
            np.testing.assert_array_equal(kf.P, whole.cov[t])
            assert kf.nis == pytest.approx(whole.nis[t], rel=1e-15, nan_ok=True)
    assert kf.loglik == pytest.approx(whole.loglik, rel=1e-15)


def test_many_series_with_their_own_gaps_and_starts_agree_with_the_plain_ones(case):
    plain, compiled, data = case
    rng, drive = np.random.default_rng(0), {name: values for name, values in data.items() if name != "y"}
    ys = np.where(rng.random((11, *data["y"].shape)) < 0.1, np.nan, data["y"])
    x0 = plain.x0 + 1e-3 * rng.normal(size=(11, len(plain.x0)))
    found = compiled.filter_many(ys, x0=x0, threads=2, **drive)
    assert_agree(found, plain.filter_many(ys, x0=x0, **drive))
    assert_agree(found, compiled.filter_many(ys, x0=x0, threads=1, **drive), 0)


@pytest.mark.parametrize("name", ["tracker", "joint", "robot", "random_3"])
@pytest.mark.parametrize("cov", [False, True])
def test_smoothing_many_series_agrees_with_the_plain_smoother(name, cov):
    plain, data = CASES[name]()
    ys = np.where(np.random.default_rng(0).random((10, *data["y"].shape)) < 0.1, np.nan, data["y"])
    assert_agree(*(kf.smooth_many(ys, data.get("u"), cov=cov) for kf in (plain.compile(), plain)), 1e-8)


@pytest.mark.parametrize("name", ["tracker", "joint"])
def test_each_series_may_have_its_own_time_steps(name):
    plain, data = FEATURES[name]()
    ys, dt = np.tile(data["y"], (9, 1, 1)), np.array([np.roll(data["dt"], k // 3) for k in range(9)])
    assert_agree(plain.compile().filter_many(ys, dt=dt), plain.filter_many(ys, dt=dt))


def test_predict_and_update_apart_give_the_digits_of_step():
    plain, data = FEATURES["joint"]()
    whole, halves = plain.compile(), plain.compile()
    for row in rows(data):
        before = halves.innovation
        halves.predict(dt=row["dt"])
        np.testing.assert_array_equal(halves.innovation, before)
        np.testing.assert_array_equal(halves.update(row["y"]), whole.step(**row))


@pytest.mark.parametrize(("n", "options"), [(6, {}), (11, {"gate": 5}), (9, {"update_first": True})])
def test_a_gain_that_settles_changes_no_digit_of_stepping_and_resumes_after_a_change(n, options):
    rng = np.random.default_rng(n)
    F, H = 0.6 * np.eye(n) + 0.3 * np.eye(n, k=1), np.eye(3, n) + 0.5 * np.eye(3, n, k=3)
    model = rv.LinearModel(F, H, 0.1 * np.eye(n), np.eye(3), B=np.eye(n, 1), state_angles=[n - 1])
    plain, y, u = (
        rv.KalmanFilter(model, np.zeros(n), np.eye(n), **options),
        rng.normal(size=(900, 3)),
        np.ones(900),
    )
    y[200], y[400, 1], y[600, 0] = np.nan, np.nan, 30
    compiled, R = plain.compile(), np.where(np.arange(900) == 800, 5, 1)[:, None, None] * np.eye(3)
    whole = compiled.filter(y, u)
    assert_agree(whole, plain.filter(y, u))
    assert_agree(compiled.filter(y, u, R=R), plain.filter(y, u, R=R))
    assert (whole.cov[150:200] == whole.cov[150]).all()
    for t in range(800):
        compiled = compiled.copy() if t % 70 == 0 else compiled
        np.testing.assert_array_equal(compiled.step(y[t], u[t]), whole.mean[t])
    np.testing.assert_allclose(
        compiled.step(y[800], u[800], R=R[800]), plain.filter(y, u, R=R).mean[800], atol=1e-12
    )


def test_sensors_on_their_own_clocks_and_late_readings():
    plain, data = FEATURES["robot"]()
    t, y = 0.1 * np.arange(len(data["y"])), data["y"]
    given = {"fix": (t[::3] + 0.02, y[::3, :2]), "beacon": (t, y[:, 2:4]), "compass": (t + 0.05, y[:, 4])}
    assert_agree(*(kf.filter(given, (t, data["u"])) for kf in (plain.compile(), plain)))
    filters = [plain.replace(history=1), plain.compile().replace(history=1)]
    for kf in filters:
        for k in (0, 1, 4, 2, 3, 6, 5):
            kf.update(y[k, 2:4], data["u"][0], sensor="beacon", t=t[k])
    np.testing.assert_allclose(filters[1].x, filters[0].x, rtol=1e-10)


@pytest.mark.parametrize("scale", [1e-60, 1, 1e60])
def test_the_likelihood_of_a_long_series_in_any_units(scale):
    model = rv.LinearModel(
        0.9 * np.eye(6), np.eye(6), 1e-4 * scale**2 * np.eye(6), 1e-3 * scale**2 * np.eye(6)
    )
    plain, y = rv.KalmanFilter(model, np.zeros(6), model.R), readings(model, np.zeros(6), samples=1000)["y"]
    compiled, expected = plain.compile(), plain.filter(y).loglik
    assert compiled.filter(y).loglik == pytest.approx(expected, rel=1e-12)
    np.testing.assert_allclose(compiled.filter_many([y] * 4).loglik, expected, rtol=1e-12)


def test_every_operation_and_its_slope_at_ordinary_points_and_corners():
    from scipy.special import erf

    unary = [
        np.abs,
        np.sign,
        np.floor,
        np.sqrt,
        np.cbrt,
        np.exp,
        np.expm1,
        np.log1p,
        np.sin,
        np.cos,
        np.tan,
        erf,
    ]
    unary += [np.arcsin, np.arccos, np.arctan, np.sinh, np.cosh, np.tanh, np.arcsinh]
    unary += [
        lambda a: np.log(a + 1),
        lambda a: np.arccosh(a + 1),
        lambda a: np.arctanh(a / 2),
        lambda a: a**1.7,
    ]
    binary = [np.power, np.arctan2, np.hypot, np.minimum, np.maximum, lambda a, b: a / (b + 2)]
    binary += [
        lambda a, b: np.where(a > 0.5, np.sqrt(a - 0.5) * b, np.log(0.6 - a)),
        lambda a, b: (a <= b) + (a == b) * a,
    ]
    points = [[0, 0], [1, 1], [0, 1], [1, 0], [0.5, 0.5], [0.3, 0.8], [0.9, 0.2]]
    for functions in (unary[:12], unary[12:], binary):

        def measure(x, u, p, functions=functions):
            return [f(*x) if functions is binary else f(x[0]) for f in functions]

        m = len(functions)
        model = rv.Model(transition=lambda x, u, p: x, measure=measure, Q=np.zeros((2, 2)), R=np.eye(m))
        plain, ys = EKF(model, [0.3, 0.8], 0.01 * np.eye(2)), np.ones((len(points), 1, m))
        assert_agree(plain.compile().filter_many(ys, x0=points), plain.filter_many(ys, x0=points), 1e-13)
        for point in points:
            assert_agree(plain.compile().filter(ys[0], x0=point), plain.filter(ys[0], x0=point), 1e-13)


def test_the_inlined_functions_are_good_to_a_few_units_in_the_last_place():
    """With an identity for x and no uncertainty, the innovation of a zero is minus the function of u."""
    functions = [
        np.sin,
        np.cos,
        np.tan,
        np.exp,
        np.tanh,
        np.log,
        np.arctan,
        np.arcsin,
        np.arccos,
        np.arctan2,
        np.hypot,
    ]

    def measure(x, u, p):
        return [f(*u[k : k + f.nin]) for k, f in zip([*range(10), 11], functions, strict=True)]

    model = rv.Model(
        transition=lambda x, u, p: x, measure=measure, Q=0, R=1e300 * np.eye(len(functions)), inputs=13
    )
    rng, count = np.random.default_rng(0), 20_000

    def spread(least, most):
        return rng.choice([-1, 1], count) * 10.0 ** rng.uniform(least, most, count)

    near_one = np.sign(spread(0, 1)) - spread(-16, 0)
    u = np.column_stack(
        [
            spread(-9, 12),
            spread(-9, 12),
            spread(-3, 3),
            rng.uniform(-740, 340, count),
            spread(-9, 3),
            abs(spread(-320, 300)),
            spread(-9, 9),
        ]
        + [np.clip(near_one, -1, 1)] * 2
        + [spread(-3, 3), spread(-3, 3), spread(-200, 150), spread(-200, 150)]
    )
    u[:500, :2] = np.pi / 2 * np.arange(500)[:, None]
    u[:4, 9:11] = [[0, 0], [0, -1], [-0.0, -1], [-1, 0]]
    u[::2, 5] = 1 + 0.5 * rng.uniform(-1, 1, count // 2)
    found = -EKF(model, [0], 0).compile().filter(np.zeros((count, len(functions))), u).innovation
    expected = np.transpose(measure(None, u.T.astype(np.longdouble), None)).astype(float)
    errors = np.abs(found - expected) / np.spacing(np.abs(expected))
    assert errors[np.abs(expected) > 1e-12].max() <= 3 and errors[500:].max() <= 3

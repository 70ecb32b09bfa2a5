"""The fit's own balloon kernel against the recorded model, and its sigma points against closed forms."""

import numpy as np
import pytest

import recurva as rv
from recurva.fmri._events import as_events
from recurva.fmri._response import DELAY, TAU_S, Responses, model_params, typical
from recurva.fmri._sigma_points import sigma_points
from recurva.fmri._timeline import Timeline

EVENTS = as_events({"onset": [1.3, 9, 12.2, 30], "duration": [4, 6.5, 0, 20], "trial_type": list("abab")})
LINE = Timeline(EVENTS, ["a", "b"], 1.5 * np.arange(50), 1.5, 0, margin=10)


def random_rows(count):
    """Efficacies of both signs, strong enough to reach the floor of the inflow."""
    rows = typical(2) + np.random.default_rng(0).normal(0, 0.3, (count, 8))
    rows[:, :TAU_S] *= 2
    rows[:, DELAY] = 0
    return rows


def test_every_lane_takes_the_steps_of_the_recorded_model():
    rows, substeps = random_rows(75), np.resize([6, 9, 6], 75)  # neither count fills its last group of lanes
    found = Responses([LINE]).at_scans(rows, substeps)[0]
    least_flow = 1
    for k, row in enumerate(rows):
        params = {name: values[0] for name, values in model_params(row[None]).items()}
        model = rv.fmri.balloon(1.0, conditions=2).replace(substeps=int(substeps[k]), params=params)
        run = model.simulate(len(LINE.dt), [0, 1, 1, 1], LINE.u, dt=LINE.dt, noise=False)
        np.testing.assert_allclose(found[k], run.measurements[LINE.scans, 0], rtol=0, atol=1e-8)
        least_flow = min(least_flow, run.states[:, 1].min())
    assert least_flow < 0


def test_the_derivative_by_the_delay_is_that_of_finite_differences():
    rows, responses = random_rows(3), Responses([LINE])
    rows[:, DELAY] = -9.7, 0.4, 3.1
    step = 1e-6 * np.eye(8)[DELAY]
    later, earlier = (responses.at_scans(rows + sign * step)[0] for sign in (1, -1))
    np.testing.assert_allclose(responses.at_scans(rows)[1], (later - earlier) / 2e-6, atol=1e-6)


@pytest.mark.parametrize("efficacy", [1e4, np.inf, np.nan])
def test_a_set_that_breaks_down_is_nan_and_spoils_no_other(efficacy):
    rows, responses, substeps = random_rows(5), Responses([LINE]), np.full(5, 6)
    sound = responses.at_scans(rows, substeps)
    rows[2, 0] = efficacy
    found = responses.at_scans(rows, substeps)
    assert np.isnan(found[:, 2]).all()
    np.testing.assert_array_equal(np.delete(found, 2, 1), np.delete(sound, 2, 1))


@pytest.mark.parametrize("n", [1, 5, 68])
def test_sigma_points_give_the_moments_of_a_quadratic(n):
    """For a standard normal z, a z + b z^2 has the mean b and the slope a, and leaves a mean square 3 b^2."""
    sigma = sigma_points(n)
    images = 3 * sigma.points[:, -1] + 0.5 * sigma.points[:, -1] ** 2 + 7
    assert sigma.mean @ images == pytest.approx(7.5)
    np.testing.assert_allclose(sigma.slope @ images, 3 * np.eye(n)[-1], atol=1e-9)
    assert np.sum((sigma.error @ images) ** 2) == pytest.approx(3 * 0.5**2)

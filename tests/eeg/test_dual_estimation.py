"""The paper's pipeline and `recurva reproduce eeg`."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import recurva as rv
from recurva._plotting.figures import render
from recurva.cli import main


@pytest.fixture(scope="module")
def recording():
    return rv.eeg.simulate(20, rate=100)


def left_hand(recording, **settings):
    settings = rv.eeg.DualSettings(**settings)
    return rv.eeg.dual_estimation(recording, channels="C4", events="left hand", settings=settings)[
        "left hand"
    ]


@pytest.fixture(scope="module")
def result(recording):
    return left_hand(recording)


def test_the_curves_are_the_papers_equation_4_on_each_half(recording, result):
    passed = signal.sosfiltfilt(
        signal.butter(4, (8, 13), "band", fs=100, output="sos"), recording.signal[:, 2]
    )
    trials = np.array([passed[round(100 * cue) - 200 :][:600] for cue in recording.events["left hand"]])
    for curve, half in ((result.identification, trials[:10]), (result.validation, trials[10:])):
        power = ((half - half.mean(0)) ** 2).mean(0).reshape(-1, 5).mean(1)
        np.testing.assert_allclose(curve[:, 0], 100 * (power / power[:40].mean() - 1), atol=0.5)


def test_the_model_has_not_seen_the_second_half(result):
    np.testing.assert_array_equal(result.models[0].ar, rv.ARMA.fit(result.identification[:, 0], (6, 6)).ar)


def test_forecasts_are_those_of_a_filter_that_has_seen_nothing_later(result):
    model, curve = result.models[0], result.validation[:, 0]
    blind = np.append(curve[:61], np.full(2, np.nan))
    dual = rv.DualEstimator(model, model.variance, np.exp(-1 / 40)).filter(blind)
    F, H, Q, P0 = model.state_space()
    kalman = rv.KalmanFilter(rv.LinearModel(F=F, H=H, Q=Q, R=[[model.variance]]), np.zeros(12), P0)
    expected = [dual.signal[-1], model.mean + kalman.filter(blind - model.mean).mean[-1, 0], curve[60]]
    found = [result.estimates[name][62, 0] for name in ("dual_forecast", "kalman_forecast", "last_value")]
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_errors_are_the_papers_equation_9(result):
    curve, estimate = result.validation[14:], result.estimates["dual"][14:]
    expected = np.linalg.norm(curve - estimate) / np.linalg.norm(curve - curve.mean())
    assert result.errors["dual"] == pytest.approx(expected)


def test_the_noise_ratio_sets_the_published_kind_of_score(recording, result):
    trusting = left_hand(recording, noise_ratio=1e4)
    for name in ("kalman", "dual"):
        assert trusting.errors[name] < 0.05 * result.errors[name]
    assert trusting.errors["dual_forecast"] > 0.5 * result.errors["dual_forecast"]


def test_an_incomplete_trial_is_left_out_with_a_warning(recording):
    holed = recording.signal.copy()
    holed[round(100 * recording.events["left hand"][3])] = np.nan
    with pytest.warns(UserWarning, match="1 of 20 of left hand"):
        assert left_hand(replace(recording, signal=holed)).trials == 19


def test_too_few_trials_and_bad_settings_are_named(recording):
    with pytest.raises(ValueError, match="3 complete trials at C4"):
        left_hand(rv.eeg.simulate(3))
    for name in ("noise_ratio", "memory", "smoothing", "horizon"):
        with pytest.raises(ValueError, match=f"{name} is -1"):
            left_hand(recording, **{name: -1})


def test_the_figure_has_two_panels_for_a_channel(result):
    figure = result.plot()
    assert len(figure.axes) == 2 and render(figure).startswith(b"\x89PNG")


def test_the_command_prints_both_tables_and_forecasts_beat_the_last_value(data, capsys, tmp_path):
    runs = sorted(map(str, (data / "eeg/eegmmidb").glob("S007*.edf")))
    arguments = ["reproduce", "eeg", *runs, "--reference", "laplacian", "-e", "left=T1", "-o", str(tmp_path)]
    assert main(arguments) == 0
    assert "0.04 / 0.02 / 0.03" in capsys.readouterr().out
    assert main([*arguments, "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["results"]
    assert [row["channel"] for row in rows] == ["C3", "Cz", "C4"]
    for row in rows:
        for name in ("kalman", "dual"):
            assert row[name] < row[f"{name}_forecast"] < min(row["last_value"], row["arma"])

"""The stride table, against markers, annotated steps of patients, and simulated walks."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gait import walkers
from gait.walkers import of, stride_errors
from recurva import gait

FIXED = ["heel_strike_s", "toe_off_s", "next_heel_strike_s", "length_m", "speed_m_s", "steady"]


def of_foot(acc, gyr, rate):
    return gait.estimate({"foot": acc}, {"foot": gyr}, rate)


@pytest.fixture(scope="module")
def shoe(data):
    return walkers.marked_shoe(data, "right")


@pytest.mark.parametrize("side", ["left", "right"])
def test_lengths_and_events_agree_with_the_markers(data, side):
    recording = walkers.marked_shoe(data, side)
    table = gait.estimate(*recording.signals).stride_table()
    errors = {name: np.abs(e).mean() for name, e in stride_errors(table, recording.reference).items()}
    assert errors["length_m"] < 0.015 and errors["toe_off_s"] < 0.01 and errors["next_heel_strike_s"] < 0.01
    assert list(table)[:6] == FIXED and len(table) == 31  # the heel's marker swings 32 times
    np.testing.assert_array_equal(table.heel_strike_s[1:], table.next_heel_strike_s[:-1])
    np.testing.assert_allclose(table.speed_m_s * table.duration_s, table.length_m)
    assert set(table.reason[~table.steady]) == {"turn"} and not table.steady[14:17].all()


def test_the_table_does_not_depend_on_the_mounting_or_the_sign_of_the_accelerometer(shoe):
    turn = Rotation.random(random_state=3).as_matrix()
    usual = gait.estimate(*shoe.signals).stride_table()[FIXED[:5]]
    turned = of_foot(-shoe.acc["foot"] @ turn, shoe.gyr["foot"] @ turn, shoe.rate).stride_table()[FIXED[:5]]
    np.testing.assert_allclose(turned, usual, atol=2e-3)


def test_a_biased_gyroscope_needs_no_standing(shoe):
    rows = slice(700, 7000)
    table = of_foot(shoe.acc["foot"][rows], shoe.gyr["foot"][rows] + 0.05, shoe.rate).stride_table()
    table["toe_off_s"] += 700 / shoe.rate
    assert np.abs(stride_errors(table, shoe.reference)["length_m"][3:-3]).mean() < 0.02


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("code", walkers.PATIENTS)
def test_patients_have_their_annotated_strides_and_cadence(data, code, side):
    recording = walkers.patient(data, code, side)
    found, moves = gait.estimate(*recording.signals), recording.reference["moves"]
    table, summary = found.stride_table(), gait.summarize(found)
    assert abs(len(table) - (len(moves) - 1)) <= 2
    assert len(summary.strides) + sum(summary.left_out.values()) == len(table) < 1.3 * len(summary.strides)
    assert summary.cadence == pytest.approx(120 / np.median(np.diff(moves[:, 1])), rel=0.08)


def test_a_foot_that_pivots_in_every_stance_neither_steps_nor_turns_by_it(data):
    """After a stroke. The sound foot's gyroscope shows 40 bursts, and the two feet walk one path."""
    left, right = (
        gait.estimate(*walkers.after_stroke(data, s).signals).stride_table() for s in ("left", "right")
    )
    assert len(left) == len(right) == 39 and left.steady.sum() > 32
    assert left.length_m.sum() == pytest.approx(right.length_m.sum(), rel=0.05)


@pytest.mark.parametrize(("stride", "rate"), [(0.9, 100), (1.3, 50), (2.4, 500)])
def test_simulated_strides_have_the_length_of_the_exact_integral(stride, rate):
    exact = gait.simulate(14, 500, stride=stride, noise=0, bias_drift=0)
    force = gait.to_rotation(exact.orientation["foot"]).apply(exact.acc["foot"])[:, :2]
    position = np.cumsum(np.cumsum(force, axis=0), axis=0) / 500**2
    rests = np.rint(500 * (2 + stride * (np.arange(2, 5) + 0.25))).astype(int)
    walk = gait.simulate(14, rate, stride=stride)
    table = gait.estimate(*of(walk, "foot")).stride_table()
    rows = np.searchsorted(table.toe_off_s, rests[:-1] / 500)
    np.testing.assert_allclose(table.length_m[rows], np.hypot(*np.diff(position[rests], axis=0).T), atol=0.01)
    np.testing.assert_allclose(table.duration_s[rows], stride, atol=0.01)


def test_the_summary_is_that_of_the_steady_rows_and_counts_the_others():
    found = gait.estimate(*of(gait.simulate(30, sitting=(10, 16)), "foot"))
    table, summary = found.stride_table(), gait.summarize(found)
    steady = table[table.steady]
    assert table.reason[table.duration_s.idxmax()] == "pause" and table.duration_s.max() > 6
    assert summary.left_out == table.reason[~table.steady].value_counts().to_dict()
    assert summary.speed == pytest.approx(steady.length_m.sum() / steady.duration_s.sum())
    assert summary.stance_share == pytest.approx(steady.stance_share.mean())
    assert 0.6 < summary.stance_share < 0.7  # the simulated toes point down most at 0.66
    assert summary.stride_time_cv == pytest.approx(steady.duration_s.std() / steady.duration_s.mean())
    assert summary.stride_length_cv == pytest.approx(steady.length_m.std() / steady.length_m.mean())


def test_stairs_are_not_steady_walking():
    walk = gait.simulate(16, 100, stride=1.2)
    part = np.clip(((walk.time - 2) / 1.2 % 1 - 0.55) / 0.4, 0, 1)
    lift = 0.45 * 2 * np.pi / 0.48**2 * np.sin(2 * np.pi * part) * (walk.time > 2 + 8 * 1.2)
    acc = walk.acc["foot"] + gait.to_rotation(walk.orientation["foot"]).inv().apply(np.outer(lift, [0, 0, 1]))
    table = of_foot(acc, walk.gyr["foot"], 100).stride_table()
    np.testing.assert_array_equal(table.reason == "stairs", table.toe_off_s > 2 + 8 * 1.2)
    assert (table.reason == "stairs").sum() >= 2


@pytest.mark.parametrize("segments", [("shank",), ("thigh", "shank"), ("trunk", "thigh")])
def test_what_the_sensors_cannot_give_is_empty(walk, segments):
    found = gait.estimate(*of(walk, *segments), walk.calibration)
    table, summary = found.stride_table(), gait.summarize(found)
    assert table[["toe_off_s", "length_m", "speed_m_s", "stance_share"]].isna().all(axis=None)
    assert table.heel_strike_s.isna().all() == ("shank" not in segments)
    assert table.duration_s.median() == pytest.approx(1.1, abs=0.02)
    assert summary.speed is summary.stance_share is summary.stride_length_cv is None


@pytest.mark.parametrize("samples", [0, 1, 80])
def test_no_walking_gives_an_empty_table_with_its_columns(walk, samples):
    chunk = ({s: v[:samples] for s, v in readings.items()} for readings in (walk.acc, walk.gyr))
    table = gait.Tracker(walk.rate, walk.calibration).feed(*chunk).stride_table()
    assert table.empty and list(table)[:6] == FIXED and table.steady.dtype == bool


def test_an_estimate_without_the_readings_of_the_foot_has_the_times_of_its_phases(found):
    table = replace(found, foot_readings=None).stride_table()
    assert table.length_m.isna().all() and table.duration_s.median() == pytest.approx(1.1, abs=0.02)


@pytest.mark.parametrize("span", [(0, 20), (8, 14)])
def test_a_foot_that_does_not_rest_has_no_length(walk, span):
    """It is made to wag about the vertical, which changes neither its pitch nor its phases."""
    wag = 2.5 * np.sign(np.sin(50 * walk.time)) * ((span[0] <= walk.time) & (walk.time < span[1]))
    up = gait.to_rotation(walk.calibration.sensors["foot"].mounting).inv().apply([0, 0, 1])
    gyr = {"foot": walk.gyr["foot"] + np.outer(wag, up)}
    table = gait.estimate({"foot": walk.acc["foot"]}, gyr, 50, walk.calibration).stride_table()
    during = (span[0] + 1 < table.next_heel_strike_s) & (table.heel_strike_s < span[1] - 1)
    assert (
        during.any()
        and table.length_m[during].isna().all()
        and table.length_m[~during].notna().any() == (span[0] > 0)
    )
    assert table.duration_s[table.steady].median() == pytest.approx(1.1, abs=0.02)


def test_a_gap_empties_its_own_stride_and_spares_the_others(shoe):
    acc = shoe.acc["foot"].copy()
    acc[2100:2500] = acc[::40] = np.nan
    with pytest.warns(gait.GapWarning):
        table = of_foot(acc, shoe.gyr["foot"], shoe.rate).stride_table()
    (lost,) = table[table.length_m.isna()].itertuples()
    assert lost.reason == "gap" and lost.heel_strike_s < 2100 / shoe.rate < lost.next_heel_strike_s
    errors = stride_errors(table, shoe.reference)
    assert np.abs(errors["length_m"][np.abs(errors["toe_off_s"]) < 0.1]).mean() < 0.02


def test_clipped_impacts_cost_little_and_clipped_swings_have_no_length(shoe):
    def clipped(g):
        return of_foot(shoe.acc["foot"].clip(-9.81 * g, 9.81 * g), shoe.gyr["foot"], shoe.rate).stride_table()

    assert np.abs(stride_errors(clipped(8), shoe.reference)["length_m"]).mean() < 0.02
    with pytest.warns(UserWarning, match="clips in"):
        table = clipped(2)
    assert len(table) == 31 and table.length_m.isna().mean() > 0.8 and table.toe_off_s.notna().all()


def test_with_both_legs_the_warning_of_clipping_names_the_leg(shoe):
    whole, clipped = (
        of_foot(acc, shoe.gyr["foot"], shoe.rate)
        for acc in (shoe.acc["foot"], shoe.acc["foot"].clip(-20, 20))
    )
    with pytest.warns(UserWarning, match="right leg: the foot's sensor clips") as caught:
        gait.BilateralEstimate(whole, clipped).stride_table()
    assert len(caught) == 1

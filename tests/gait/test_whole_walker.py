"""The ankle, sensors that are not neighbours, and both legs."""

import pickle

import numpy as np
import pytest
from scipy.io import loadmat

import recurva as rv
from gait import recordings, walkers
from gait.recordings import rms_degrees
from gait.walkers import of
from recurva import gait

LEG = gait.SEGMENTS[1:]


def both(left, right, segments=LEG, trunk=True):
    """The arguments of `estimate_bilateral`, from a recording of each leg."""
    acc, gyr = ({"trunk": getattr(left, kind)["trunk"]} if trunk else {} for kind in ("acc", "gyr"))
    for side, leg in (("left", left), ("right", right)):
        acc |= {f"{side}_{s}": leg.acc[s] for s in segments}
        gyr |= {f"{side}_{s}": leg.gyr[s] for s in segments}
    return acc, gyr, left.rate


@pytest.fixture(scope="module")
def walker(data):
    """Seven sensors on a healthy person: standing, then a fast walk."""
    body, rows = loadmat(data / "gait/qmt/full_body_example_data.mat", simplify_cells=True), slice(5300, 7400)
    names = {"trunk": "hip"}
    for side in ("left", "right"):
        names |= {
            f"{side}_{s}": f"{n}_{side}" for s, n in zip(LEG, ("upper_leg", "lower_leg", "foot"), strict=True)
        }
    signals = *({key: body[name][kind][rows] for key, name in names.items()} for kind in ("acc", "gyr")), 100
    return signals, gait.estimate_bilateral(*signals)


def test_the_ankle_follows_the_simulated_truth(walk, found):
    assert rms_degrees(found.ankle - walk.ankle) < 0.7 and np.ptp(walk.ankle) > 0.5
    assert gait.estimate(*of(walk, "thigh", "shank"), walk.calibration).ankle is None
    assert gait.estimate(*of(walk, *gait.SEGMENTS), walk.calibration, method="markov").ankle is None


@pytest.mark.filterwarnings("ignore::recurva.gait.CalibrationWarning")
def test_the_ankle_follows_the_markers(data):
    found = gait.estimate(*recordings.camargo(data).signals)
    assert recordings.flexion_error(found.ankle, walkers.marked_ankle(data)) < 1.5


def test_a_step_has_the_ankle_and_still_unpacks_into_six(walk, found):
    tracker = gait.Tracker(walk.rate, found.calibration)
    steps = [
        tracker.step(*({s: v[t] for s, v in r.items()} for r in (walk.acc, walk.gyr))) for t in range(200)
    ]
    np.testing.assert_allclose([step.ankle for step in steps], found.ankle[:200], rtol=0, atol=1e-14)
    assert len(steps[-1]) == 6 and pickle.loads(pickle.dumps(steps[-1])).ankle == steps[-1].ankle


@pytest.mark.parametrize(("lacking", "joint", "mode"), [("thigh", "ankle", "BS"), ("shank", "hip", "BT")])
def test_a_gap_in_the_chain_gives_what_it_can(walk, found, lacking, joint, mode):
    part = gait.estimate(*of(walk, *(s for s in gait.SEGMENTS if s != lacking)))
    assert [name for name in ("hip", "knee", "ankle") if getattr(part, name) is not None] == [joint]
    assert rms_degrees(getattr(part, joint) - getattr(walk, joint)) < 1
    np.testing.assert_allclose(part.stride_table().length_m, found.stride_table().length_m, atol=0.005)
    assert np.mean(part.phase == found.phase) > 0.97 and set(part.mode) == {gait.MODES.index(mode)}


def test_a_tracker_with_a_gap_pickles_and_takes_a_sample_whole_or_not_at_all(walk, tmp_path):
    acc, gyr, rate = of(walk, "trunk", "shank", "foot")
    batch = gait.estimate(acc, gyr, rate, walk.calibration)
    tracker = gait.Tracker(rate, gait.Calibration.from_json(batch.calibration.to_json()))
    acc, gyr = (np.stack(list(readings.values()), axis=1) for readings in (acc, gyr))
    tracker.feed(acc[:300], gyr[:300])
    with pytest.raises(ValueError, match=r"gyr\['foot'\]"):
        tracker.step(acc[300], gyr[300] + [[0], [0], [500]])
    rest = pickle.loads(pickle.dumps(tracker)).feed(acc[300:], gyr[300:])
    for name, quaternions in batch.orientation.items():
        np.testing.assert_array_equal(rest.orientation[name], quaternions[300:])
    with pytest.raises(ValueError, match="neighbouring segments"):
        rv.export(tracker, tmp_path / "leg.hpp")
    with pytest.raises(ValueError, match="neighbouring segments"):
        gait.Tracker(rate, batch.calibration, method="markov")


def test_each_leg_gets_what_it_would_alone_and_a_healthy_walk_is_even(walker):
    (acc, gyr, rate), found = walker
    right = ({s: v[s if s == "trunk" else f"right_{s}"] for s in gait.SEGMENTS} for v in (acc, gyr))
    np.testing.assert_array_equal(gait.estimate(*right, rate).hip, found.right.hip)
    asymmetry = gait.summarize(found).asymmetry
    assert len(asymmetry) == 7 and max(map(abs, asymmetry.values())) < 0.1
    table = found.stride_table()
    sides = table.side[table.steady].to_numpy()
    assert len(sides) > 30 and (sides[1:] != sides[:-1]).all()
    assert {"left_knee_flexion_deg", "right_ankle_dorsiflexion_deg"} < set(found.to_frame())
    assert {"left", "right"} < {text.get_text() for text in found.plot().legends[0].get_texts()}


def test_the_opensim_table_has_both_legs_in_one_world(walker):
    _, found = walker
    names, *rows = found.to_sto().split("endheader\n")[1].splitlines()
    last = dict(zip(names.split("\t"), rows[-1].split("\t"), strict=True))
    assert len(last) == 8
    trunk, thigh = (
        gait.to_rotation(np.array(last[k].split(","), float)) for k in ("pelvis_imu", "femur_l_imu")
    )
    hip = recordings.joint_rotation(found.left.orientation, "trunk", "thigh")[-1]
    assert np.degrees((hip.inv() * trunk.inv() * thigh).magnitude()) < 1.5


def delayed(walk, seconds):
    shift = round(seconds * walk.rate)
    acc, gyr = ({s: np.r_[v[:shift], v[:-shift]] for s, v in r.items()} for r in (walk.acc, walk.gyr))
    return recordings.Recording(acc, gyr, walk.rate, {})


def test_a_limp_shows_in_the_step_time(walk):
    found = gait.estimate_bilateral(*both(walk, delayed(walk, 0.44), ["foot"], trunk=False))
    asymmetry = gait.summarize(found).asymmetry
    assert asymmetry["step_time"] == pytest.approx((0.66 - 0.44) / 0.55, abs=0.01)
    assert abs(asymmetry["stance_time"]) < 0.01 and "knee_range" not in asymmetry


def test_feet_that_swing_together_have_no_step_time(walk):
    found = gait.estimate_bilateral(*both(walk, delayed(walk, 0.06), ["foot"], trunk=False))
    with pytest.warns(UserWarning, match="one clock"):
        assert "step_time" not in gait.summarize(found).asymmetry


def test_the_sound_leg_settles_the_sign_of_the_stiff_one():
    sound, stiff = walkers.stiff_walk(0, 55), walkers.stiff_walk(25, 8)
    with pytest.warns(gait.CalibrationWarning, match="may be reversed"):
        gait.calibrate(*stiff.signals)
    found = gait.estimate_bilateral(*both(sound, stiff, LEG[:2]))
    assert np.abs(np.degrees(found.right.knee) - stiff.reference["knee"]).mean() < 1
    assert gait.summarize(found).asymmetry["knee_range"] > 0.4


def test_a_saved_tracker_of_both_legs_gives_the_batch_numbers_and_survives_a_bad_sample(walker, tmp_path):
    (acc, gyr, rate), found = walker
    found.calibration.save(tmp_path / "legs.json")
    tracker = gait.BilateralTracker(rate, gait.BilateralCalibration.load(tmp_path / "legs.json"))
    tracker.feed(*({s: v[:500] for s, v in readings.items()} for readings in (acc, gyr)))
    a, g = ({s: v[500] for s, v in readings.items()} for readings in (acc, gyr))
    with pytest.raises(ValueError, match=r"right leg: gyr\['foot'\]"):
        tracker.step(a, g | {"right_foot": [0, 500, 0]})
    left, right = pickle.loads(pickle.dumps(tracker)).step(a, g)
    assert (left.knee, right.knee) == (found.left.knee[500], found.right.knee[500])
    with pytest.raises(ValueError, match="of both legs, not of one leg"):
        gait.Calibration.load(tmp_path / "legs.json")


@pytest.mark.parametrize(
    ("keys", "message"),
    [(["left_foot", "foot"], "key 'foot'"), (["trunk", "left_foot"], "no sensor on the right leg")],
)
def test_keys_that_are_not_of_two_legs_are_named(walk, keys, message):
    with pytest.raises(ValueError, match=message):
        gait.estimate_bilateral(
            dict.fromkeys(keys, walk.acc["foot"]), dict.fromkeys(keys, walk.gyr["foot"]), 50
        )

"""Against the truth of simulated walks."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import recurva as rv
from gait.recordings import joint_rotation, only, rms_degrees

METHODS = [{}, {"method": "markov"}, {"method": "markov", "jump_rule": "norm"}]


def errors(found, walk, span=slice(None)):
    return np.array([rms_degrees((getattr(found, j) - getattr(walk, j))[span]) for j in ("hip", "knee")])


def with_gap(walk, segment, rows, kinds=("acc", "gyr")):
    signals = {kind: {s: v.copy() for s, v in getattr(walk, kind).items()} for kind in ("acc", "gyr")}
    for kind in kinds:
        signals[kind][segment][rows] = np.nan
    return signals["acc"], signals["gyr"], walk.rate


def test_the_simulated_gyroscopes_and_accelerometers_agree_with_its_orientations():
    walk = rv.gait.simulate(8, 1000, noise=0, bias_drift=0)
    velocity = {}
    for name, quaternions in walk.orientation.items():
        turn = Rotation.from_quat(quaternions, scalar_first=True)
        rates = (turn[:-2].inv() * turn[2:]).as_rotvec() * walk.rate / 2
        np.testing.assert_allclose(rates, walk.gyr[name][1:-1], atol=5e-3)
        velocity[name] = np.cumsum(turn.apply(walk.acc[name]) - [0, 0, 9.80665], axis=0) / walk.rate
    assert np.abs(velocity["foot"][walk.resting]).max() < 5e-3
    assert 0.8 < np.linalg.norm(velocity["trunk"][-2200:, :2].mean(0)) < 1.6


def test_angles_and_whole_joint_rotations_follow_the_truth(walk, found):
    assert errors(found, walk).max() < 0.3
    for pair in (("trunk", "thigh"), ("thigh", "shank"), ("shank", "foot")):
        apart = joint_rotation(found.orientation, *pair).inv() * joint_rotation(walk.orientation, *pair)
        assert rms_degrees(apart.magnitude()[250:]) < 1
    assert (found.mode == rv.gait.MODES.index("BTS")).all() and not found.gap.any()


def test_the_world_frame_has_z_up_and_x_ahead(walk, found):
    for name in walk.orientation:
        ours, true = (rv.gait.to_rotation(e.orientation[name][:200]) for e in (found, walk))
        assert rms_degrees((ours.inv() * true).magnitude()) < 5


def test_each_stride_has_the_four_phases_in_order(walk, found):
    changes = found.phase[np.flatnonzero(np.diff(found.phase[200:])) + 201]
    assert set(np.diff(changes) % 4) == {1}
    assert np.count_nonzero(changes == 3) == pytest.approx(16 / 1.1, abs=1)
    assert np.mean(found.phase[walk.resting] == 1) > 0.9


@pytest.mark.parametrize("rate", [40, 128, 1000])
def test_any_rate_works(rate):
    walk = rv.gait.simulate(12, rate, seed=rate)
    assert errors(rv.gait.estimate(walk.acc, walk.gyr, rate), walk).max() < 0.5


@pytest.mark.parametrize(
    "run", [slice(0, 2), slice(1, 3), slice(2, 4), slice(0, 3), slice(1, 4), slice(3, 4)]
)
def test_any_run_of_neighbours_works(walk, run):
    segments = rv.gait.SEGMENTS[run]
    found = rv.gait.estimate(only(walk.acc, segments), only(walk.gyr, segments), walk.rate)
    for joint, other in (("hip", "trunk"), ("knee", "shank")):
        if {"thigh", other} <= set(segments):
            assert rms_degrees(getattr(found, joint) - getattr(walk, joint)) < 0.7
        else:
            assert getattr(found, joint) is None
    for name in segments:
        up, true = (rv.gait.to_rotation(e.orientation[name]).inv().apply([0, 0, 1]) for e in (found, walk))
        assert rms_degrees(np.linalg.norm(up - true, axis=1)) < 1.5
    assert np.mean(found.phase[walk.resting] == ("foot" in segments)) > 0.9


def test_the_other_leg_gives_the_same_angles(walk, found):
    mirror = np.array([1, -1, 1])  # an angular rate is an axial vector, so it changes sign as well
    other = rv.gait.estimate(
        {s: v * mirror for s, v in walk.acc.items()}, {s: -v * mirror for s, v in walk.gyr.items()}, 50
    )
    np.testing.assert_allclose([other.hip, other.knee], [found.hip, found.knee], atol=1e-4)


def test_angles_do_not_depend_on_the_heading():
    # Sensors cannot tell a fixed heading at all. So the whole walk, once under way, turns by 90 degrees.
    walk = rv.gait.simulate(25, turning=0.43)
    found = rv.gait.estimate(walk.acc, walk.gyr, walk.rate, walk.calibration)
    ahead = (
        rv.gait.to_rotation(walk.orientation["trunk"])
        * rv.gait.to_rotation(walk.calibration.sensors["trunk"].mounting).inv()
    ).apply([1, 0, 0])
    for facing in (ahead[:, 1] > 0.9, ahead[:, 1] < -0.9, ahead[:, 0] > 0.9):
        assert facing.sum() > 100 and errors(found, walk, facing).max() < 0.3


def test_half_an_hour_with_turns_and_drifting_biases_does_not_drift():
    walk = rv.gait.simulate(1800, bias_drift=3e-4)
    found = rv.gait.estimate(walk.acc, walk.gyr, walk.rate)
    second, last = slice(3000, 6000), slice(-3000, None)
    assert (errors(found, walk, last) < errors(found, walk, second) + 0.1).all()
    apart = (joint_rotation(found.orientation).inv() * joint_rotation(walk.orientation)).magnitude()
    assert rms_degrees(apart[last]) < rms_degrees(apart[second]) + 0.5 < 1.5


def test_five_minutes_of_sitting_leave_angles_and_headings_together():
    walk = rv.gait.simulate(330, sitting=(15, 315), bias_drift=3e-4)
    found = rv.gait.estimate(walk.acc, walk.gyr, walk.rate)
    assert errors(found, walk).max() < 0.7
    apart = joint_rotation(found.orientation).inv() * joint_rotation(walk.orientation)
    assert np.degrees(apart.magnitude().max()) < 5


@pytest.mark.parametrize("options", METHODS)
def test_no_later_sample_changes_an_estimate(walk, found, options):
    whole = rv.gait.estimate(walk.acc, walk.gyr, 50, found.calibration, **options)
    acc, gyr = ({s: v[:333] for s, v in readings.items()} for readings in (walk.acc, walk.gyr))
    early = rv.gait.estimate(acc, gyr, 50, found.calibration, **options)
    for field in ("hip", "knee", "phase", "mode"):
        np.testing.assert_array_equal(getattr(early, field), getattr(whole, field)[:333])


@pytest.mark.parametrize("start", [300, 315, 330, 345])
def test_a_start_in_mid_stride_settles_within_seconds(walk, found, start):
    acc, gyr = ({s: v[start:] for s, v in readings.items()} for readings in (walk.acc, walk.gyr))
    late = rv.gait.estimate(acc, gyr, 50, found.calibration)
    assert rms_degrees((late.knee - walk.knee[start:])[150:]) < 1
    ours, true = (
        rv.gait.to_rotation(q).inv().apply([0, 0, 1])
        for q in (late.orientation["thigh"], walk.orientation["thigh"][start:])
    )
    assert rms_degrees(np.linalg.norm(ours - true, axis=1)[200:]) < 2


@pytest.mark.parametrize("kinds", [("acc",), ("gyr",), ("acc", "gyr")])
def test_lost_samples_are_bridged_and_marked(walk, kinds):
    lost = np.random.default_rng(0).random(len(walk.time)) < 0.05
    lost[:2] = lost[500:505] = True
    found = rv.gait.estimate(*with_gap(walk, "shank", lost, kinds))
    np.testing.assert_array_equal(found.gap, lost)
    assert errors(found, walk).max() < 1


@pytest.mark.parametrize("segment", rv.gait.SEGMENTS)
def test_a_long_gap_is_named_and_recovered_from(walk, found, segment):
    with pytest.warns(rv.gait.GapWarning, match=f"{segment} sensor .* 2.0 s from 8.0 s"):
        after = rv.gait.estimate(*with_gap(walk, segment, slice(400, 500)), found.calibration)
    assert np.isfinite([after.hip, after.knee]).all()
    assert errors(after, walk, slice(650, None)).max() < 1


@pytest.mark.parametrize("jump_rule", ["phase", "norm"])
def test_markov_follows_a_walk_and_rides_through_a_gap(walk, found, jump_rule):
    signals = with_gap(walk, "thigh", slice(400, 403))
    markov = rv.gait.estimate(*signals, found.calibration, method="markov", jump_rule=jump_rule)
    assert errors(markov, walk).max() < 3
    assert not any("T" in rv.gait.MODES[mode] for mode in markov.mode[400:403])


def test_the_norm_rule_is_equation_10(walk):
    markov = rv.gait.estimate(walk.acc, walk.gyr, 50, walk.calibration, method="markov", jump_rule="norm")
    sensors = walk.calibration.sensors
    off = np.abs(
        [np.linalg.norm(walk.acc[s] - sensors[s].acc_bias, axis=1) - 9.80665 for s in rv.gait.SEGMENTS[:3]]
    ).T
    passed = off <= [4, 2, 2.5]
    chosen = np.where(passed.sum(1, keepdims=True) >= 2, passed, off == off.min(1, keepdims=True))
    expected = ["".join(np.array(list("BTS"))[row]) for row in chosen]
    assert [rv.gait.MODES[mode] for mode in markov.mode] == expected
    assert len(set(expected)) >= 4


def test_the_phase_rule_is_algorithm_1(walk):
    def modes(**thresholds):
        settings = {f"markov.{key}": value for key, value in thresholds.items()}
        found = rv.gait.estimate(walk.acc, walk.gyr, 50, walk.calibration, method="markov", settings=settings)
        return [
            {rv.gait.MODES[mode] for mode in found.mode[5:][rows[5:]]}
            for rows in (found.phase == 1, found.phase != 1)
        ]

    assert modes()[1] <= {"B", "T", "S"}  # the calmest alone, unless the foot rests
    assert modes(trunk_acc=1e-9, thigh_acc=1e-9, shank_acc=1e-9)[0] == {
        "BTS"
    }  # at rest, if none passes, all do
    lenient = {f"{s}_{kind}": 1e4 for s in ("trunk", "thigh", "shank") for kind in ("acc", "variance")}
    assert modes(**lenient | {"thigh_acc": 1e-9})[0] == {"BS"}
    assert modes(**lenient | {"trunk_variance": 1e-12})[0] == {"TS"}


@pytest.mark.parametrize("key", rv.gait.default_settings())
def test_every_setting_changes_the_result(key):
    walk = rv.gait.simulate(8)
    walk.gyr["shank"][300:310] *= -1  # a fault, for the settings that undo one
    segments = rv.gait.SEGMENTS[: 3 if key == "chain.body_speed" else 4]
    signals = only(walk.acc, segments), only(walk.gyr, segments), 50, walk.calibration
    method = "chain" if key.startswith("chain") else "markov"
    value = {"phase.heel_strike": -1, "phase.window": 0.2, "phase.rest": 0.4, "chain.delay": 0.01}.get(
        key, rv.gait.default_settings()[key] / 5
    )
    usual, changed = (rv.gait.estimate(*signals, method=method, settings=s) for s in (None, {key: value}))
    assert (usual.knee != changed.knee).any() or (usual.phase != changed.phase).any()

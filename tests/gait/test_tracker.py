import pickle
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import recurva as rv
from gait.recordings import only


def sample(walk, t):
    return tuple({s: v[t] for s, v in readings.items()} for readings in (walk.acc, walk.gyr))


@pytest.mark.parametrize("method", ["chain", "markov"])
def test_steps_give_the_batch_numbers_across_pickles_and_gaps(method):
    walk = rv.gait.simulate(5, 200, standing=0.5)  # fast enough that corrections skip samples
    walk.gyr["shank"][400:420] = walk.acc["thigh"][:3] = walk.acc["foot"][610:615] = np.nan
    batch = rv.gait.estimate(walk.acc, walk.gyr, 200, walk.calibration, method=method)
    tracker, steps = rv.gait.Tracker(200, walk.calibration, method=method), []
    for t in range(1000):
        if t % 51 < 2:
            tracker = pickle.loads(pickle.dumps(tracker))
        acc, gyr = sample(walk, t)
        steps.append(
            tracker.step(acc, gyr) if t % 2 else tracker.step(list(acc.values()), list(gyr.values()))
        )
    for field in ("hip", "knee", "phase", "mode", "gap"):
        np.testing.assert_array_equal([getattr(step, field) for step in steps], getattr(batch, field))
    for name, quaternions in batch.orientation.items():
        np.testing.assert_array_equal([step.orientation[name] for step in steps], quaternions)


def test_a_chunk_may_be_a_dict_and_may_lack_a_sensor_throughout(walk):
    acc = walk.acc | {"thigh": np.where(walk.time[:, None] < 0.2, np.nan, walk.acc["thigh"])}
    tracker = rv.gait.Tracker(50, walk.calibration)
    knee = [
        tracker.feed(*sample(SimpleNamespace(acc=acc, gyr=walk.gyr), rows)).knee
        for rows in (slice(5), slice(5, None))
    ]
    batch = rv.gait.estimate(acc, walk.gyr, 50, walk.calibration)
    np.testing.assert_array_equal(np.concatenate(knee), batch.knee)


def test_the_paper_s_thresholds_keep_their_keys():
    """Equations 20 to 23 and table 3 of Castro et al."""
    promised = {"phase.rest": 0.05, "phase.push_off": 0.45, "phase.swing": -1.1, "phase.heel_strike": 0}
    for segment, acc, variance in (("trunk", 4, 1.5), ("thigh", 2, 1), ("shank", 2.5, 0.6)):
        promised |= {f"markov.{segment}_acc": acc, f"markov.{segment}_variance": variance}
    assert promised.items() <= rv.gait.default_settings().items()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda acc, gyr: gyr.update(shank=[0, 300, 0]), r"gyr\['shank'\]\[1\] is 300.*deg/s"),
        (lambda acc, gyr: acc.update(foot=[0, np.inf, 0]), r"acc\['foot'\]\[1\] is inf"),
        (lambda acc, gyr: acc.update(foot=[np.nan, np.inf, 0]), r"acc\['foot'\]\[1\] is inf"),
        (lambda acc, gyr: acc.update(foot=[0, 9.8]), r"acc\['foot'\] has shape \(2,\)"),
        (lambda acc, gyr: gyr.pop("trunk"), "gyr has the keys"),
    ],
)
def test_a_bad_sample_is_named_and_leaves_no_trace(walk, change, message):
    tracker = rv.gait.Tracker(50, walk.calibration)
    tracker.step(*sample(walk, 0))
    undisturbed, bad = tracker.copy(), sample(walk, 1)
    change(*bad)
    with pytest.raises(ValueError, match=message):
        tracker.step(*bad)
    assert tracker.step(*sample(walk, 1)).knee == undisturbed.step(*sample(walk, 1)).knee


@pytest.mark.parametrize(("method", "rows"), [("step", 0), ("feed", slice(10))])
def test_a_stream_in_g_is_refused_at_its_first_reading(walk, method, rows):
    acc, gyr = sample(walk, rows)
    with pytest.raises(ValueError, match=r"acc\['thigh'\].*if it is in g"):
        getattr(rv.gait.Tracker(50, walk.calibration), method)(acc | {"thigh": acc["thigh"] / 9.81}, gyr)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda acc, gyr: gyr.update(foot=np.full((10, 3), 300)), r"gyr\['foot'\]\[0, 0\] is 300.*deg/s"),
        (lambda acc, gyr: acc.update(foot=acc["foot"][1:]), r"acc\['foot'\] has shape \(9, 3\)"),
        (lambda acc, gyr: gyr.update({s: v[1:] for s, v in gyr.items()}), "gyr has 9 samples"),
        (lambda acc, gyr: gyr.pop("trunk"), "gyr has the keys"),
    ],
)
def test_a_bad_chunk_is_named(walk, change, message):
    chunk = sample(walk, slice(10))
    change(*chunk)
    with pytest.raises(ValueError, match=message):
        rv.gait.Tracker(50, walk.calibration).feed(*chunk)


def test_a_damaged_pickle_is_refused(walk):
    state = rv.gait.Tracker(50, walk.calibration).__getstate__()
    state["content"]["state"] = state["content"]["state"][:-1]
    with pytest.raises(ValueError, match="damaged"):
        rv.gait.Tracker.__new__(rv.gait.Tracker).__setstate__(state)


def test_calibrating_and_streaming_need_numpy_alone():
    program = """
import sys
sys.modules.update(dict.fromkeys(["scipy", "pandas", "matplotlib", "typer", "rich"]))
import recurva as rv
walk = rv.gait.simulate(8)
calibration = rv.gait.Calibration.from_json(rv.gait.calibrate(walk.acc, walk.gyr, 50).to_json())
rv.gait.Tracker(50, calibration).step([v[0] for v in walk.acc.values()], [v[0] for v in walk.gyr.values()])
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a: a["acc"].update(shank=a["acc"]["shank"] / 9.81), r"acc\['shank'\].*if it is in g,"),
        (lambda a: a["acc"].update(shank=a["acc"]["shank"] * 102), "if it is in mg"),
        (lambda a: a["acc"].update(shank=a["acc"]["shank"] * 0), "with gravity left in"),
        (lambda a: a["gyr"].update(thigh=np.degrees(a["gyr"]["thigh"])), r"gyr\['thigh'\].*deg/s"),
        (lambda a: a["gyr"].update(trunk=np.degrees(a["gyr"]["trunk"])), r"gyr\['trunk'\].*deg/s"),
        (lambda a: a["gyr"].update(foot=a["gyr"]["foot"] * np.nan), "no sample without a NaN"),
        (lambda a: a["gyr"].update(foot=a["gyr"]["foot"].T), r"shape \(3, 1000\)"),
        (lambda a: a["gyr"].update(foot=a["gyr"]["foot"][1:]), "999 samples"),
        (lambda a: a["acc"].update(left_foot=a["acc"]["foot"]), "estimate_bilateral takes both legs"),
        (lambda a: a["acc"].update(pelvis=a["acc"]["trunk"]), "key 'pelvis'"),
        (lambda a: a["gyr"].pop("foot"), "gyr has the keys"),
        (lambda a: a.update(rate=0.02), "sample rate in Hz"),
        (lambda a: a.update(method="ekf"), "'chain' or 'markov'"),
        (lambda a: a.update(jump_rule="norm"), "only method='markov'"),
        (lambda a: a.update(settings={"noise": 1}), "key 'noise'"),
        (lambda a: a.update(settings={"chain.tear": -1}), "must be positive"),
        (lambda a: a.update(settings={"phase.window": 9}), "must be below 5.12"),
    ],
)
def test_bad_arguments_are_named(walk, change, message):
    arguments = {"acc": dict(walk.acc), "gyr": dict(walk.gyr), "rate": 50}
    change(arguments)
    with pytest.raises(ValueError, match=message):
        rv.gait.estimate(**arguments)


def test_the_phase_rule_asks_for_a_foot_sensor(walk):
    acc, gyr = (only(readings, ("thigh", "shank")) for readings in (walk.acc, walk.gyr))
    with pytest.raises(ValueError, match="needs a foot sensor"):
        rv.gait.estimate(acc, gyr, 50, method="markov")


def test_any_layout_and_order_of_keys_is_accepted(walk, found):
    acc = {s: np.asfortranarray(walk.acc[s]) for s in reversed(walk.acc)}
    gyr = {s: v.tolist() for s, v in walk.gyr.items()}
    np.testing.assert_array_equal(rv.gait.estimate(acc, gyr, 50, found.calibration).knee, found.knee)

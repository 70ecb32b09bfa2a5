"""The gait filters, over a whole recording or one sample at a time."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from .._native import gait as native
from .._support.checks import Array, number, positive, real_array, require_finite
from .._support.errors import EstimationError
from .._support.saved import Saved
from ._calibrate import find_calibration, warn_of
from ._calibration import Calibration, sensor_row
from ._estimate import Estimate, GapWarning
from ._kinematics import Ankle, Step
from ._signals import (
    SEGMENTS,
    Recording,
    chains,
    checked_rate,
    checked_recording,
    lengths,
    require_gravity,
    require_within_range,
)

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .._export.plan import Plan

Method: TypeAlias = Literal["chain", "markov"]
JumpRule: TypeAlias = Literal["phase", "norm"]

_SIGNED = ("phase.rest", "phase.swing", "phase.heel_strike", "chain.delay")
_LARGEST_SETTING = 1e6
_MODE_BITS = np.array([0, 1, 2, 4, 3, 5, 6, 7])  # from an index of MODES to a bit for each segment, and back


def default_settings() -> dict[str, float]:
    """Every tuning constant with its default, keyed "phase.*", "chain.*" and "markov.*".

    `recurva/gait/settings.hpp` gives their units. The keys of the paper's thresholds will stay:
    "phase.rest", "phase.push_off", "phase.swing" and "phase.heel_strike", and "markov.trunk_acc" and
    "markov.trunk_variance" with their like for thigh and shank. The others tune this release's filters, and a
    later one may rename or retune them.
    """
    return native.default_settings()


def estimate(
    acc: Mapping[str, ArrayLike],
    gyr: Mapping[str, ArrayLike],
    rate: float,
    calibration: Calibration | None = None,
    *,
    method: Method = "chain",
    jump_rule: JumpRule = "phase",
    settings: Mapping[str, float] | None = None,
) -> Estimate:
    """Joint angles, orientations, gait phases and strides of one leg. Given a calibration, it is causal.

    Args:
        acc: For any of "trunk", "thigh", "shank" and "foot", (T, 3) accelerometer readings in m/s^2, gravity
            included. A sensor may sit any way round. NaN marks an absent reading.
        gyr: The same for the gyroscopes, in rad/s.
        rate: Sample rate in Hz.
        calibration: If None, `calibrate` finds it from this recording, in which the person should first
            stand still for a second and then move.
        method: "chain", the most accurate, or "markov", the filter of Castro et al.
        jump_rule: How "markov" chooses its accelerometers: "phase" is the paper's Algorithm 1 and needs a
            foot sensor; "norm" is the older rule on the length of each acceleration.
        settings: Changes to `default_settings()`.

    Warns:
        CalibrationWarning: The recording did not determine part of the calibration.
        GapWarning: A sensor was silent for over 0.3 s.
    """
    recording = checked_recording(acc, gyr, rate)
    options = _checked_options(recording.segments, recording.rate, method, jump_rule, settings)
    if calibration is None:
        calibration = find_calibration(recording, options["settings"])
        warn_of(calibration.notes)
    elif isinstance(calibration, Calibration) and calibration.segments != recording.segments:
        if not set(recording.segments) <= set(calibration.segments):
            raise ValueError(
                f"acc has the segments {', '.join(recording.segments)}, but the calibration has only "
                + ", ".join(calibration.segments)
            )
        calibration = Calibration(
            {name: calibration.sensors[name] for name in recording.segments}, calibration.notes
        )
    found = Tracker(recording.rate, calibration, **options)._run(recording.acc, recording.gyr)
    if found.gap.any():
        _warn_of_long_gaps(recording)
    return found


class Tracker(Saved):
    """`estimate`, one sample at a time and with the same numbers. Needs numpy alone, and can be pickled.

    Args:
        rate: Sample rate in Hz.
        calibration: From `calibrate`, `Calibration.load` or an earlier `Estimate`.
        method: As for `estimate`; so are `jump_rule` and `settings`.
    """

    _format = 2  # 1 lacked the setting "chain.delay", whose default does nothing

    def __init__(
        self,
        rate: float,
        calibration: Calibration,
        *,
        method: Method = "chain",
        jump_rule: JumpRule = "phase",
        settings: Mapping[str, float] | None = None,
    ) -> None:
        if not isinstance(calibration, Calibration):
            raise TypeError(
                f"calibration is a {type(calibration).__name__}, but it must be a Calibration, "
                "from calibrate or Calibration.load; the rate comes first"
            )
        self._calibration, self._segments, self._rate = calibration, calibration.segments, checked_rate(rate)
        self._options = _checked_options(self._segments, self._rate, method, jump_rule, settings)
        self._has_hip, self._has_knee = (
            {"thigh", other} <= set(self._segments) for other in ("trunk", "shank")
        )
        has_ankle = {"shank", "foot"} <= set(self._segments) and method == "chain"
        self._ankle = Ankle(calibration) if has_ankle else None
        self.reset()

    @property
    def calibration(self) -> Calibration:
        """The one that it was given."""
        return self._calibration

    @property
    def rate(self) -> float:
        """Sample rate in Hz."""
        return self._rate

    @property
    def method(self) -> str:
        """Either "chain" or "markov"."""
        return str(self._options["method"])

    @property
    def jump_rule(self) -> str:
        """Either "phase" or "norm"."""
        return str(self._options["jump_rule"])

    @property
    def settings(self) -> dict[str, float]:
        """A copy of all the tuning constants in use."""
        return dict(self._options["settings"])

    def reset(self) -> None:
        """Forget every sample so far."""
        self._filters = []  # one for each run of neighbours, with the rows of its segments
        for names in chains(self._segments):
            kind = native.Markov if self.method == "markov" else native.Chain if names[2:] else native.Pair
            rows = np.array([sensor_row(name, self._calibration.sensors[name]) for name in names])
            made = kind(SEGMENTS.index(names[0]), rows, self._rate, self.settings, self.jump_rule == "norm")
            first = self._segments.index(names[0])
            self._filters.append((made, slice(first, first + len(names))))
        self._samples = 0
        self._unchecked = list(range(len(self._segments)))  # accelerometers whose unit is yet to be seen

    def step(
        self, acc: Mapping[str, ArrayLike] | ArrayLike, gyr: Mapping[str, ArrayLike] | ArrayLike
    ) -> Step:
        """Take in one sample and return a `Step`. After an error the tracker is as it was.

        Args:
            acc: In m/s^2: a dict of (3,) readings by segment, or an array (segments, 3) from the top down.
                NaN marks an absent reading.
            gyr: The same in rad/s.
        """
        a, g = self._sample(acc, "acc"), self._sample(gyr, "gyr")
        unchecked = self._unchecked and self._check_units(a)
        out = np.empty((1, 5 + 4 * len(a)))
        if failure := self._advance(a[:, None], g[:, None], out):
            self._check_ranges(a, g)
            raise _breakdown(self._samples, failure[1])
        self._samples += 1
        self._unchecked = unchecked
        hip, knee, phase, mode, gap, *quaternions = out[0].tolist()
        step = Step(
            hip if self._has_hip else None,
            knee if self._has_knee else None,
            dict(zip(self._segments, out[0, 5:].reshape(-1, 4), strict=True)),
            int(phase),
            int(mode),
            bool(gap),
        )
        if self._ankle:
            step.ankle = float(self._ankle(quaternions[-8:-4], quaternions[-4:]))
        return step

    def feed(
        self, acc: Mapping[str, ArrayLike] | ArrayLike, gyr: Mapping[str, ArrayLike] | ArrayLike
    ) -> Estimate:
        """`step` for each sample of a chunk. After an error or Ctrl-C, none of the chunk has been taken.

        Args:
            acc: In m/s^2: a dict of (T, 3) readings by segment, or an array (T, segments, 3).
            gyr: The same in rad/s.
        """
        a, g = self._chunk(acc, "acc"), self._chunk(gyr, "gyr")
        if a.shape != g.shape:
            raise ValueError(f"gyr has {g.shape[1]} samples, but acc has {a.shape[1]}")
        unchecked = self._unchecked
        if a.size:
            first = np.argmax(~np.isnan(a).any(axis=2), axis=1)
            unchecked = self._check_units(a[np.arange(len(a)), first])
            self._check_ranges(a, g)
        found = self._run(a, g)
        self._unchecked = unchecked
        return found

    def copy(self) -> Tracker:
        """An independent tracker in the same state."""
        return copy.copy(self)

    def __repr__(self) -> str:
        return f"<gait.Tracker of {', '.join(self._segments)} at {self._rate:g} Hz, {self.method}>"

    def _export_plan(self) -> Plan:
        from ._export import plan

        if len(self._filters) > 1:
            raise ValueError(
                f"an exported filter takes neighbouring segments, but this has {', '.join(self._segments)}; "
                "export a tracker for each run of neighbours"
            )
        return plan(self)

    def _advance(self, acc: Array, gyr: Array, out: Array) -> tuple[int, str] | None:
        """`run` of the native filters as if they were one: all take the readings, or none does."""
        if len(self._filters) == 1:
            return self._filters[0][0].run(acc, gyr, out)
        (upper, above), (lower, below) = self._filters
        first, second = (np.empty((len(out), 5 + 4 * len(acc[rows]))) for rows in (above, below))
        before, done = upper.save(), False
        try:
            failure = upper.run(acc[above], gyr[above], first) or lower.run(acc[below], gyr[below], second)
            done = not failure
        finally:
            if not done:
                upper.restore(before)
        if done:  # a hip can only be in the upper run, and a foot in the lower
            np.concatenate([first, second[:, 5:]], axis=1, out=out)
            modes = _MODE_BITS[first[:, 3].astype(int)] | _MODE_BITS[second[:, 3].astype(int)]
            out[:, 2], out[:, 3], out[:, 4] = second[:, 2], _MODE_BITS[modes], first[:, 4] + second[:, 4]
        return failure

    def _checkpoint(self) -> tuple[list[Array], int, list[int]]:
        return [one.save() for one, _ in self._filters], self._samples, self._unchecked

    def _roll_back(self, checkpoint: tuple[list[Array], int, list[int]]) -> None:
        states, self._samples, self._unchecked = checkpoint
        for (one, _), state in zip(self._filters, states, strict=True):
            one.restore(state)

    def _sample(self, value: object, name: str) -> Array:
        segments = self._segments
        if isinstance(value, Mapping):
            self._check_keys(value, name)
            with suppress(ValueError):  # all at once is quicker; one by one finds what is wrong
                if (array := real_array([value[segment] for segment in segments], name)).shape[1:] == (3,):
                    return array
            for segment in segments:
                if (shape := real_array(value[segment], f"{name}[{segment!r}]").shape) != (3,):
                    raise ValueError(f"{name}[{segment!r}] has shape {shape}, but it must be (3,)")
        array = real_array(value, name)
        if array.shape != (len(segments), 3):
            raise ValueError(
                f"{name} has shape {array.shape}, but it must be ({len(segments)}, 3), for "
                f"{', '.join(segments)}"
            )
        return array

    def _chunk(self, value: object, name: str) -> Array:
        """As (segments, T, 3)."""
        segments = self._segments
        if not isinstance(value, Mapping):
            array = real_array(value, name)
            if array.shape[1:] != (len(segments), 3):
                raise ValueError(
                    f"{name} has shape {array.shape}, but it must be (T, {len(segments)}, 3), for "
                    f"{', '.join(segments)}"
                )
            return np.ascontiguousarray(array.swapaxes(0, 1))
        self._check_keys(value, name)
        arrays = [real_array(value[segment], f"{name}[{segment!r}]") for segment in segments]
        for segment, array in zip(segments, arrays, strict=True):
            if array.shape[1:] != (3,) or array.shape != arrays[0].shape:
                raise ValueError(
                    f"{name}[{segment!r}] has shape {array.shape}, but it must be (T, 3), with one T for all "
                    "segments"
                )
        return np.array(arrays)

    def _check_keys(self, readings: Mapping[str, object], name: str) -> None:
        if readings.keys() != set(self._segments):
            raise ValueError(
                f"{name} has the keys {list(readings)}, but the calibration has {list(self._segments)}"
            )

    def _check_ranges(self, acc: Array, gyr: Array) -> None:
        for i, name in enumerate(self._segments):
            require_within_range(acc[i], "acc", f"[{name!r}]")
            require_within_range(gyr[i], "gyr", f"[{name!r}]")

    def _check_units(self, acc: Array) -> list[int]:
        """Check each accelerometer's first reading, and return those that have still given none."""
        sizes = lengths(acc)
        for i in self._unchecked:
            if math.isfinite(sizes[i]):
                require_gravity(sizes[i], f"the first acc[{self._segments[i]!r}]", most=30)
        return [i for i in self._unchecked if math.isnan(sizes[i])]

    def _run(self, acc: Array, gyr: Array) -> Estimate:
        """Take checked readings, (segments, T, 3)."""
        out = np.empty((acc.shape[1], 5 + 4 * len(self._segments)))
        if failure := self._advance(acc, gyr, out):
            raise _breakdown(self._samples + failure[0], failure[1])
        self._samples += len(out)
        return Estimate(
            hip=out[:, 0].copy() if self._has_hip else None,
            knee=out[:, 1].copy() if self._has_knee else None,
            orientation={name: out[:, 5 + 4 * i : 9 + 4 * i] for i, name in enumerate(self._segments)},
            phase=out[:, 2].astype(np.int64),
            mode=out[:, 3].astype(np.int64),
            gap=out[:, 4] > 0,
            calibration=self._calibration,
            rate=self._rate,
            ankle=self._ankle(out[:, -8:-4].T, out[:, -4:].T) if self._ankle else None,
            foot_readings=np.hstack([acc[-1], gyr[-1]]) if "foot" in self._segments else None,
        )

    def _save(self) -> dict[str, Any]:
        return {
            "calibration": self._calibration,
            "rate": self._rate,
            "options": self._options,
            "state": np.concatenate([one.save() for one, _ in self._filters]),
            "samples": self._samples,
            "unchecked": self._unchecked,
        }

    def _load(self, saved: dict[str, Any], version: int) -> None:
        Tracker.__init__(self, saved["rate"], saved["calibration"], **saved["options"])
        state = require_finite(real_array(saved["state"], "state"), "state")
        ends = np.cumsum([one.save().size for one, _ in self._filters])
        for (one, _), part in zip(self._filters, np.split(state, ends[:-1]), strict=True):
            one.restore(part)
        self._samples = int(saved["samples"])
        self._unchecked = [i for i in self._unchecked if i in saved["unchecked"]]


def _breakdown(sample: int, reason: str) -> EstimationError:
    return EstimationError(f"the gait filter failed at sample {sample}: {reason}", sample)


def _checked_options(
    segments: tuple[str, ...], rate: float, method: str, jump_rule: str, settings: Mapping[str, float] | None
) -> dict[str, Any]:
    if method not in ("chain", "markov"):
        raise ValueError(f"method is {method!r}, but it must be 'chain' or 'markov'")
    if jump_rule not in ("phase", "norm"):
        raise ValueError(f"jump_rule is {jump_rule!r}, but it must be 'phase' or 'norm'")
    if method == "chain" and jump_rule != "phase":
        raise ValueError(f"jump_rule is {jump_rule!r}, but only method='markov' has a jump rule")
    if method == "markov" and segments == ("foot",):
        raise ValueError("method 'markov' estimates trunk, thigh and shank, but there is only a foot sensor")
    if method == "markov" and len(chains(segments)) > 1:
        raise ValueError(f"method 'markov' needs neighbouring segments, but there are {', '.join(segments)}")
    if method == "markov" and jump_rule == "phase" and "foot" not in segments:
        raise ValueError("the jump rule 'phase' needs a foot sensor; without one, use the jump rule 'norm'")
    return {"method": method, "jump_rule": jump_rule, "settings": checked_settings(settings, rate)}


def checked_settings(changes: Mapping[str, float] | None, rate: float) -> dict[str, float]:
    settings = default_settings()
    if not isinstance(changes, Mapping | None):
        raise TypeError(
            f"settings is a {type(changes).__name__}, but it must be a dict like default_settings()"
        )
    for key, given in (changes or {}).items():
        if key not in settings:
            raise ValueError(f"settings has the key {key!r}, but the keys are {', '.join(settings)}")
        if type(given) is float and given == settings[key]:  # checking them all takes as long as 500 samples
            continue
        name = f"settings[{key!r}]"
        value = settings[key] = number(given, name) if key in _SIGNED else positive(given, name)
        most = native.longest_window / rate if key.endswith("window") else _LARGEST_SETTING
        if abs(value) >= most:
            raise ValueError(f"{name} is {value:g}, but it must be below {most:g}")
    if not 0 <= (delay := settings["chain.delay"]) <= native.longest_delay:
        raise ValueError(
            f"settings['chain.delay'] is {delay:g}, but it must be 0 to {native.longest_delay:g} s"
        )
    for low, high in (("phase.rest", "phase.push_off"), ("phase.swing", "phase.heel_strike")):
        if settings[low] >= settings[high]:
            raise ValueError(
                f"settings[{low!r}] is {settings[low]:g}, but it must be below settings[{high!r}]"
            )
    return settings


def _warn_of_long_gaps(recording: Recording) -> None:
    for name, acc, gyr in zip(recording.segments, recording.acc, recording.gyr, strict=True):
        present = np.flatnonzero(np.r_[True, ~np.isnan(acc + gyr).any(axis=1), True])
        seconds = (np.diff(present) - 1) / recording.rate
        if count := int(np.count_nonzero(seconds > native.longest_gap)):
            warnings.warn(
                f"the {name} sensor has {count} gap{'s' * (count > 1)} too long to bridge, the longest "
                f"{seconds.max():.1f} s from {present[seconds.argmax()] / recording.rate:.1f} s; its "
                "orientation is held there and needs a few seconds to recover",
                GapWarning,
                stacklevel=3,
            )

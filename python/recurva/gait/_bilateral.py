"""Both legs at once, with one sensor on the trunk between them."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._support.checks import Array, real_array
from .._support.saved import Saved
from ._axes import UNSURE_SIGN
from ._calibrate import find_calibration, warn_of
from ._calibration import BilateralCalibration, Calibration
from ._estimate import BilateralEstimate
from ._kinematics import Step
from ._rotations import LEFT, inverse, rotate
from ._signals import SIDED_SEGMENTS, SIDES, checked_rate, checked_recording, name_side, naming, sided
from ._stated import checked_statements
from ._tracker import JumpRule, Method, Tracker, checked_settings, default_settings, estimate

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class BilateralStep(NamedTuple):
    """Both legs at one sample, each a `Step`."""

    left: Step
    right: Step


def calibrate_bilateral(
    acc: Mapping[str, ArrayLike],
    gyr: Mapping[str, ArrayLike],
    rate: float,
    *,
    standing: tuple[float, float] | None = None,
    pose: Mapping[str, float] | None = None,
    left: Mapping[str, ArrayLike] | None = None,
    mounting: Mapping[str, Any] | None = None,
    upper_lever: Mapping[str, ArrayLike] | None = None,
    lower_lever: Mapping[str, ArrayLike] | None = None,
    gyr_bias: Mapping[str, ArrayLike] | None = None,
) -> BilateralCalibration:
    """`calibrate` for both legs, with the keys of `estimate_bilateral`.

    Through a trunk sensor, a leg that clearly shows which way is forward settles that for the other.
    In `pose`, a key such as "knee" holds for both legs, and "left_knee" for one.
    """
    given = {
        "mounting": mounting,
        "upper_lever": upper_lever,
        "lower_lever": lower_lever,
        "gyr_bias": gyr_bias,
    }
    by_side: dict[str, Any] = {
        name: _split(v, name) for name, v in (given | {"left": left}).items() if v is not None
    }
    by_side["pose"] = {side: _of_side(pose, side) if isinstance(pose, Mapping) else pose for side in SIDES}
    by_side["standing"] = dict.fromkeys(SIDES, standing)
    calibration = _find(by_leg(acc, gyr, rate), rate, default_settings(), by_side)
    warn_of(calibration.notes)
    return calibration


def estimate_bilateral(
    acc: Mapping[str, ArrayLike],
    gyr: Mapping[str, ArrayLike],
    rate: float,
    calibration: BilateralCalibration | None = None,
    *,
    method: Method = "chain",
    jump_rule: JumpRule = "phase",
    settings: Mapping[str, float] | None = None,
) -> BilateralEstimate:
    """`estimate` for both legs. Each is filtered as it would be alone with the trunk.

    `acc` and `gyr` hold (T, 3) readings keyed "trunk", "left_thigh", "left_shank", "left_foot", "right_thigh"
    and so on. Each leg needs one sensor or more, and the two need not have the same ones. Without a
    `calibration`, one is found from this recording.
    """
    readings, legs = by_leg(acc, gyr, rate), []
    options: dict[str, Any] = {"method": method, "jump_rule": jump_rule, "settings": settings}
    if calibration is None:
        calibration = _find(readings, rate, checked_settings(settings, checked_rate(rate)), {})
        warn_of(calibration.notes)
    for side in SIDES:
        with naming(side):
            legs.append(estimate(*readings[side], rate, getattr(_checked(calibration), side), **options))
    return BilateralEstimate(*legs)


class BilateralTracker(Saved):
    """`estimate_bilateral`, one sample at a time and with the same numbers. The arguments are `Tracker`'s."""

    def __init__(
        self,
        rate: float,
        calibration: BilateralCalibration,
        *,
        method: Method = "chain",
        jump_rule: JumpRule = "phase",
        settings: Mapping[str, float] | None = None,
    ) -> None:
        legs = _checked(calibration).left, calibration.right
        self._adopt(
            *(Tracker(rate, leg, method=method, jump_rule=jump_rule, settings=settings) for leg in legs)
        )

    @property
    def calibration(self) -> BilateralCalibration:
        """The one that it was given."""
        return self._calibration

    @property
    def rate(self) -> float:
        """Sample rate in Hz."""
        return self._left.rate

    def reset(self) -> None:
        """Forget every sample so far."""
        self._left.reset()
        self._right.reset()

    def step(
        self, acc: Mapping[str, ArrayLike] | ArrayLike, gyr: Mapping[str, ArrayLike] | ArrayLike
    ) -> BilateralStep:
        """As `Tracker.step`. An array's rows are in the order of `calibration.segments`."""
        return BilateralStep(*self._advance("step", acc, gyr, 2))

    def feed(
        self, acc: Mapping[str, ArrayLike] | ArrayLike, gyr: Mapping[str, ArrayLike] | ArrayLike
    ) -> BilateralEstimate:
        """As `Tracker.feed`."""
        return BilateralEstimate(*self._advance("feed", acc, gyr, 3))

    def copy(self) -> BilateralTracker:
        """An independent tracker in the same state."""
        return copy.copy(self)

    def __repr__(self) -> str:
        return f"<gait.BilateralTracker of {', '.join(self._segments)} at {self.rate:g} Hz>"

    def _adopt(self, left: Tracker, right: Tracker) -> None:
        self._left, self._right = left, right
        self._calibration = BilateralCalibration(left.calibration, right.calibration)
        self._segments = self._calibration.segments
        self._rows = [
            np.array([self._segments.index(sided(side, name)) for name in leg.calibration.segments])
            for side, leg in zip(SIDES, (left, right), strict=True)
        ]

    def _advance(self, method: str, acc: object, gyr: object, dimensions: int) -> list[Any]:
        readings = zip(self._legs(acc, "acc", dimensions), self._legs(gyr, "gyr", dimensions), strict=True)
        before, results = self._left._checkpoint(), []
        try:
            for leg, (a, g) in zip((self._left, self._right), readings, strict=True):
                results.append(getattr(leg, method)(a, g))
        except BaseException as error:
            self._left._roll_back(before)
            name_side(error, SIDES[len(results)])
            raise
        return results

    def _legs(self, value: object, name: str, dimensions: int) -> list[Any]:
        if isinstance(value, Mapping):
            if value.keys() != set(self._segments):
                raise ValueError(
                    f"{name} has the keys {list(value)}, but the calibration has {list(self._segments)}"
                )
            return list(_split(value, name).values())
        array = real_array(value, name)
        if array.ndim != dimensions or array.shape[-2:] != (len(self._segments), 3):
            raise ValueError(
                f"{name} has shape {array.shape}, but it must be ({'T, ' * (dimensions - 2)}"
                f"{len(self._segments)}, 3), for {', '.join(self._segments)}"
            )
        return [array.take(rows, axis=-2) for rows in self._rows]

    def _save(self) -> dict[str, Any]:
        return {"left": self._left, "right": self._right}

    def _load(self, saved: dict[str, Any], version: int) -> None:
        self._adopt(saved["left"].copy(), saved["right"].copy())


def _checked(calibration: object) -> BilateralCalibration:
    if not isinstance(calibration, BilateralCalibration):
        raise TypeError(
            f"calibration is a {type(calibration).__name__}, but both legs need a BilateralCalibration"
        )
    return calibration


def _split(values: object, name: str) -> dict[str, dict[str, Any]]:
    """By side and then by segment; the trunk goes to both sides."""
    if not isinstance(values, Mapping):
        raise TypeError(f"{name} is a {type(values).__name__}, but it must be a dict keyed by segment")
    for key in values.keys() - set(SIDED_SEGMENTS):
        raise ValueError(f"{name} has the key {key!r}, but the segments are {', '.join(SIDED_SEGMENTS)}")
    return {side: _of_side(values, side) for side in SIDES}


def _of_side(values: Mapping[str, Any], side: str) -> dict[str, Any]:
    """The entries without a side, overruled by those that name this one."""
    shared = {key: value for key, value in values.items() if str(key).partition("_")[0] not in SIDES}
    return shared | {k[len(side) + 1 :]: v for k, v in values.items() if str(k).startswith(f"{side}_")}


def by_leg(acc: object, gyr: object, rate: object) -> dict[str, tuple[Any, Any]]:
    checked_rate(rate)
    accs, gyrs = _split(acc, "acc"), _split(gyr, "gyr")
    for side in SIDES:
        if not accs[side].keys() - {"trunk"}:
            raise ValueError(f"acc has no sensor on the {side} leg; one leg goes to estimate or calibrate")
    left, right = (np.shape(next(iter(accs[side].values())))[:1] for side in SIDES)
    if left and right and left != right:
        raise ValueError(
            f"the left leg has {left[0]} samples and the right {right[0]}; all sensors must be on one clock"
        )
    return {side: (accs[side], gyrs[side]) for side in SIDES}


def _find(
    readings: Mapping[str, tuple[Any, Any]], rate: float, settings: dict[str, float], given: Mapping[str, Any]
) -> BilateralCalibration:
    """`given` holds the arguments of `calibrate`, each by side."""

    def find(side: str, **axes: Array) -> Calibration:
        with naming(side):
            recording = checked_recording(*readings[side], rate)
            stated = checked_statements(recording, **{name: values[side] for name, values in given.items()})
            return find_calibration(recording, settings, stated._replace(left={**stated.left, **axes}))

    legs = {side: find(side) for side in SIDES}
    trunks = {side: leg.sensors.get("trunk") for side, leg in legs.items()}
    axes = {side: rotate(inverse(t.mounting), LEFT) for side, t in trunks.items() if t and t.faces_forward}
    unsure = [side for side, leg in legs.items() if UNSURE_SIGN in leg.notes]
    if len(axes) == 2 and len(unsure) == 1:
        (sure,) = set(SIDES) - set(unsure)
        legs[unsure[0]] = find(unsure[0], trunk=axes[sure])
    elif len(axes) == 2 and not unsure and axes["left"] @ axes["right"] < 0:
        note = (
            "it disagrees with the left on which way the trunk faces, so the sign of one leg's angles is "
            "reversed; state the trunk's axis with calibrate(left=...)"
        )
        legs["right"] = Calibration(legs["right"].sensors, [*legs["right"].notes, note])
    return BilateralCalibration(**legs)

"""Decides how much each trial counts: not at all if it is incomplete or an artefact dominates it."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._support.checks import Array
from ._trials import Trials

if TYPE_CHECKING:
    from numpy.typing import NDArray

# A part of a trial is an outlier above _FACTOR * exp(_DEVIATIONS * sd of log power) times its class's median,
_FACTOR, _DEVIATIONS = 4.0, 2.5
# or above _GROSS times the median if it also holds this share of the class's power.
_GROSS, _SHARE = 10.0, 1 / 3
_ABOVE_RHYTHM = 1.5  # times the median of the stronger part; below that, the subject merely did not respond
_OTHER_UNIT = 30.0  # times the power of another run
_MOST_LISTED = 8


@dataclass(frozen=True)
class Artefact:
    """A trial that was left out because an artefact dominates it.

    Attributes:
        label: Its class.
        recording: The index of its recording.
        onset: Of its cue, in seconds from that recording's first sample.
        channels: Where it was left out.
        ratio: Its power over the median of its class, at the worst of those channels.
    """

    label: str
    recording: int
    onset: float
    channels: tuple[str, ...]
    ratio: float


class Selection(NamedTuple):
    used: NDArray[np.bool_]  # (trials, channels)
    gain: Array  # (trials,); brings the power of runs in different units to one scale
    artefacts: tuple[Artefact, ...]


def select(trials: Trials, power: Array, reject: bool) -> Selection:
    """`power` is `(trials, 2, channels, bands)` over the baseline and the window, and NaN if incomplete."""
    complete = np.asarray(np.isfinite(power).all((1, 3)))
    trials.report_incomplete(complete)
    power = np.where(complete[:, None, :, None], np.maximum(power, 1e-300), np.nan)
    levels = _run_levels(trials, power[:, 0])
    ratios = (
        _outliers(power / levels[trials.run, None, None, None], trials.kind)
        if reject
        else np.zeros(complete.shape)
    )
    names, classes = np.array(trials.session.channels), list(trials.classes)
    artefacts = tuple(
        Artefact(
            classes[trials.kind[k]],
            int(trials.run[k]),
            float(trials.onset[k]),
            tuple(names[ratios[k] > 0].tolist()),
            float(ratios[k].max()),
        )
        for k in np.flatnonzero(ratios.any(1))
    )
    _report(trials, artefacts)
    return Selection(complete & (ratios == 0), _gains(trials, levels)[trials.run], artefacts)


def _median(values: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # NaN where there is no trial
        return np.asarray(np.nanmedian(values, axis))


def _run_levels(trials: Trials, baselines: Array) -> Array:
    """The usual baseline power of each run."""
    return np.array([_median(baselines[trials.run == k]) for k in range(len(trials.session.runs))])


def _gains(trials: Trials, levels: Array) -> Array:
    low, high = int(np.nanargmin(levels)), int(np.nanargmax(levels))
    if levels[high] < _OTHER_UNIT * levels[low]:
        return np.ones(len(levels))
    quiet, loud = (trials.session.runs[k].source.name for k in (low, high))
    factor = np.sqrt(levels[high] / levels[low])
    warnings.warn(
        f"the amplitude of {loud} is {factor:.3g} times that of {quiet}, as if in another unit; "
        "each recording is scaled to the same baseline power",
        stacklevel=5,
    )
    return np.asarray(np.nan_to_num(levels[high] / levels, nan=1))


def _outliers(power: Array, kind: NDArray[np.intp]) -> Array:
    """`(trials, channels)`: an outlier's power over the median of its class, and zero for the others."""
    median, total = np.empty_like(power), np.empty_like(power)
    for own in (kind == k for k in np.unique(kind)):
        median[own], total[own] = np.exp(_median(np.log(power[own]), 0)), np.nansum(power[own], 0)
    ratio = power / median
    sd = 1.4826 * _median(abs(np.log(ratio)), (0, 1))  # from the median absolute deviation
    outlying = (ratio > _FACTOR * np.exp(_DEVIATIONS * sd)) | ((ratio > _GROSS) & (power > _SHARE * total))
    outlying &= power > _ABOVE_RHYTHM * median.max(1, keepdims=True)
    return np.asarray(np.where(outlying, ratio, 0).max((1, 3)))


def _report(trials: Trials, artefacts: tuple[Artefact, ...]) -> None:
    runs, listed = trials.session.runs, []
    for artefact in artefacts[:_MOST_LISTED]:
        source = runs[artefact.recording].source
        place = f"at {artefact.onset:.1f} s"
        if source.epoching:
            start, end = source.epoching.span
            place = f"in epoch {round((artefact.onset + start) / (end - start))}"
        place += f" of {source.name}" * (len(runs) > 1)
        where = (
            ", ".join(artefact.channels)
            if len(artefact.channels) <= 4
            else f"{len(artefact.channels)} channels"
        )
        listed.append(f"{artefact.label} {place} ({where}; {artefact.ratio:.0f} times the usual power)")
    if artefacts:
        more = f", and {len(artefacts) - len(listed)} more" * (len(artefacts) > len(listed))
        warnings.warn(
            f"an artefact dominates {len(artefacts)} of {len(trials)} trials, left out unless you give "
            f"reject=False or --keep-artefacts: {', '.join(listed)}{more}",
            stacklevel=5,
        )

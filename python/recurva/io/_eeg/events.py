"""Events, bad spans and breaks, from annotations and from trigger channels."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ..._support.checks import Array
from .._tables.cells import name_key

_TRIGGER_NAME = re.compile(r"(marker|trigger|trig|trg|stim|stimulus|sti|event)s?(channel|code)?\d*|status")
_BAD = re.compile(r"(comment/)?bad")  # BrainVision keeps MNE's annotations as comments
_BREAK = re.compile(r"new segment|(comment/)?((bad|edge)[ _])?boundary$")  # BrainVision; MNE and EEGLAB


def is_trigger(name: str) -> bool:
    """Whether the name or type of a channel, column or stream says that it holds event codes."""
    return bool(_TRIGGER_NAME.fullmatch(name_key(name)))


@dataclass
class Events:
    """Collects what a recording marks. Times are in seconds from its first sample."""

    labelled: list[tuple[str, float]] = field(default_factory=list)
    aliases: list[tuple[str, float]] = field(default_factory=list)
    spans: list[tuple[float, float]] = field(default_factory=list)

    def annotate(self, label: str, onset: float, duration: float) -> None:
        """Add an event, a bad span or a break, as the label says."""
        if _BREAK.match(label.lower()):  # its duration, if any, is that of what was cut out
            self.spans.append((onset, onset))
        elif _BAD.match(label.lower()):
            self.spans.append((onset, onset + duration))
        else:
            self.labelled.append((label, onset))

    def add_breaks(self, rows: Iterable[int], rate: float) -> None:
        self.spans += [(row / rate, row / rate) for row in rows]

    def add_triggers(self, codes: Array, times: Array, from_first: bool = False) -> None:
        """Add an event wherever a trigger channel changes to a code other than its idle one.

        A code in the first sample began at some unknown earlier time, so it counts only `from_first`.
        """
        codes = _digital(np.nan_to_num(codes))
        starts = np.flatnonzero(np.diff(codes, prepend=np.nan) != 0)
        idle = _idle_code(codes[starts], np.diff(starts, append=len(codes)))
        for row in starts[0 if from_first else 1 :]:
            if (code := codes[row]) not in (0, idle):
                self.labelled.append((f"{_without(code, idle):.10g}", times[row]))
                if idle:
                    self.aliases.append((f"{code:.10g}", times[row]))

    @property
    def bad(self) -> Array:
        return np.reshape(self.spans, (-1, 2))


def group(events: Iterable[tuple[str, float]]) -> dict[str, Array]:
    """(label, onset) pairs as sorted onsets by label."""
    onsets = defaultdict(list)
    for label, onset in events:
        if label.strip() and np.isfinite(onset):
            onsets[unicodedata.normalize("NFC", label.strip())].append(onset)
    return {label: np.unique(onsets[label]) for label in sorted(onsets)}


def _digital(codes: Array) -> Array:
    """An analogue line changes with nearly every sample. If it has two levels, the rarer one is code 1."""
    if len(codes) < 100 or np.mean(codes[1:] != codes[:-1]) < 0.5:
        return codes
    rest = np.median(codes)
    distance = abs(codes / 2 - rest / 2)
    high, between = distance > distance.max() / 2, abs(distance - distance.max() / 2) < distance.max() / 4
    return np.asarray(high * (between.sum() < high.sum()), np.float64)


def _idle_code(codes: Array, lengths: Array) -> float:
    """The code to which the channel returns between pulses, given each code that it held and for how long.

    That is zero unless inputs are pulled high, as BioSemi's unused ones are.
    """
    values, which = np.unique(codes, return_inverse=True)
    share = np.bincount(which, lengths) / lengths.sum()
    usual = int(np.bincount(which, np.ones(len(which)) + share[which]).argmax())  # the most often entered
    if share[values == 0].sum() > 0.01 or np.mean(which == usual) < 0.4:
        return 0.0
    # A small code that is held between others for only part of the time is a condition, such as rest.
    return float(values[usual]) if share[usual] > 0.9 or values[usual] >= 128 else 0.0


def _without(code: float, idle: float) -> float:
    """The code that was sent, free of the idle inputs."""
    if code % 1 or idle % 1 or idle < 128:
        return code
    bits, high = int(code), int(idle)
    is_pulled_low = not high & 0xFF and bits > 0xFF  # as by a response switch
    return float(bits ^ high) if bits & high == high or is_pulled_low else code

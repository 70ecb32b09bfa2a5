"""Sorts a recording's events into the classes of an experiment."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from .._support.checks import Array
from ._montage import NoMatch

Label: TypeAlias = str | int
Events: TypeAlias = Label | Iterable[Label] | Mapping[str, Label | Iterable[Label]] | None
Onsets: TypeAlias = Mapping[str, Array]

_GRAZ_CUES = {"769": "left hand", "770": "right hand", "771": "feet", "772": "tongue"}  # GDF's event table
_BODY_PART = re.compile(r"(?<![a-z])(left|right|hands?|foot|feet|tongue)(?![a-z])")
_FEWEST_REPEATS = 5
_MOST_GUESSED = 4


def count_events(runs: Iterable[Onsets]) -> Counter[str]:
    """How often each label occurs in all the runs."""
    counts: Counter[str] = Counter()
    for run in runs:
        counts.update({label: len(onsets) for label, onsets in run.items()})
    return counts


def matching(labels: Collection[str], wanted: Label) -> list[str]:
    """The labels meant by `wanted`: itself, in any case and spacing, or else all that have its tags, as
    "Stimulus/S1" and "left/fast" have "S1" and "left".
    """
    if str(wanted) in labels:
        return [str(wanted)]
    same = [label for label in labels if _plain(label) == _plain(wanted)]
    tags = set(_plain(wanted).split("/"))
    return same or [label for label in labels if tags <= set(_plain(label).split("/"))]


def _plain(label: Label) -> str:
    return "".join(str(label).split()).casefold()


def choose_classes(runs: Sequence[Onsets], events: Label | Iterable[Label]) -> dict[str, list[str]]:
    """For each class, the labels of its cues."""
    if not isinstance(events, Mapping):
        events = {str(label): label for label in _listed(events)}
    labels = count_events(runs)
    classes: dict[str, list[str]] = {}
    for name, members in events.items():
        for wanted in _listed(members):
            if not (found := matching(labels, wanted)):
                raise NoMatch(f"has no event {str(wanted)!r}")
            classes.setdefault(str(name), []).extend(found)
    if not classes:
        raise ValueError("events is empty; name at least one, or leave it out to have the cues guessed")
    return classes


def _listed(labels: Label | Iterable[Label]) -> Iterable[Label]:
    return labels if isinstance(labels, Iterable) and not isinstance(labels, str) else [labels]


def guess_classes(runs: Sequence[Onsets], trial_length: float) -> dict[str, list[str]]:
    """The events that stand out as cues, one class each. There may be none."""
    counts = count_events(runs)
    if graz := {name: [code] for code, name in _GRAZ_CUES.items() if code in counts}:
        return graz
    if set(counts) == {"T0", "T1", "T2"}:  # BCI2000: T0 is rest, and what the others mean varies by run
        return {label: [label] for label in ("T1", "T2")}
    repeated: list[str] = []
    for label in (label for label, count in counts.items() if count >= _FEWEST_REPEATS):
        if len(repeated) <= _MOST_GUESSED and not any(_coincide(runs, label, other) for other in repeated):
            repeated.append(label)
    if len(repeated) > _MOST_GUESSED:
        return {}
    return {label: [label] for label in sorted(repeated) if _spacing(runs, [label]) >= trial_length}


def _coincide(runs: Sequence[Onsets], one: str, other: str) -> bool:
    """Whether two labels mark the same trials, as a sidecar's name and the trigger's code do."""
    pairs = [(onsets_of(run, [one]), onsets_of(run, [other])) for run in runs]
    return all(len(a) == len(b) and np.allclose(a, b, rtol=0, atol=0.02) for a, b in pairs)


def other_cues(runs: Sequence[Onsets]) -> list[str]:
    """The labels that are known to start a movement or its imagery, whether or not they are analysed."""
    labels = count_events(runs)
    known = {*_GRAZ_CUES, "T1", "T2"} if "T0" in labels else set(_GRAZ_CUES)
    return [label for label in labels if label in known or _BODY_PART.search(label.lower())]


def onsets_of(run: Onsets, labels: Iterable[str]) -> Array:
    """The sorted onsets in one run of any of the labels."""
    return np.unique(np.concatenate([run.get(label, ()) for label in labels]))


def _spacing(runs: Sequence[Onsets], labels: Sequence[str]) -> float:
    """The median time in seconds from one of these cues to the next."""
    gaps = np.concatenate([np.diff(onsets_of(run, labels)) for run in runs])
    return float(np.median(gaps)) if gaps.size else np.inf

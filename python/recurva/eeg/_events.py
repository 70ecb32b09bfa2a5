"""Sorts a recording's events into the classes of an experiment."""

from __future__ import annotations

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
_FEWEST_REPEATS = 5
_MOST_GUESSED = 4


def count_events(runs: Iterable[Onsets]) -> Counter[str]:
    """How often each label occurs in all the runs."""
    counts: Counter[str] = Counter()
    for run in runs:
        counts.update({label: len(onsets) for label, onsets in run.items()})
    return counts


def matching(labels: Collection[str], wanted: Label) -> list[str]:
    """The labels meant by `wanted`: itself, or in any case and spacing, or without a type like Stimulus/."""
    if str(wanted) in labels:
        return [str(wanted)]
    whole = [label for label in labels if _plain(label) == _plain(wanted)]
    return whole or [label for label in labels if _plain(label.rpartition("/")[2]) == _plain(wanted)]


def _plain(label: Label) -> str:
    return "".join(str(label).split()).casefold()


def choose_classes(runs: Sequence[Onsets], events: Events, trial_length: float) -> dict[str, list[str]]:
    """For each class, the labels of its cues. With no `events` these are guessed, and there may be none."""
    if events is None:
        return _guess(runs, trial_length)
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


def _guess(runs: Sequence[Onsets], trial_length: float) -> dict[str, list[str]]:
    counts = count_events(runs)
    if graz := {name: [code] for code, name in _GRAZ_CUES.items() if code in counts}:
        return graz
    if set(counts) == {"T0", "T1", "T2"}:  # BCI2000: T0 is rest, and what the others mean varies by run
        return {label: [label] for label in ("T1", "T2")}
    repeated = sorted(label for label, count in counts.items() if count >= _FEWEST_REPEATS)
    if len(repeated) > _MOST_GUESSED:
        return {}
    return {label: [label] for label in repeated if spacing(runs, [label]) >= trial_length}


def onsets_of(run: Onsets, labels: Iterable[str]) -> Array:
    """The sorted onsets in one run of any of the labels."""
    return np.unique(np.concatenate([run.get(label, ()) for label in labels]))


def spacing(runs: Sequence[Onsets], labels: Sequence[str]) -> float:
    """The median time in seconds from one of these cues to the next."""
    gaps = np.concatenate([np.diff(onsets_of(run, labels)) for run in runs])
    return float(np.median(gaps)) if gaps.size else np.inf

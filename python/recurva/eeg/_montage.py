"""Finds channels by name and forms their spatial reference."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np

from .._support.checks import Array

Channels: TypeAlias = str | Iterable[str] | Mapping[str, str] | None
Reference: TypeAlias = Literal["recorded", "laplacian", "average"]

_MOTOR = ("C3", "Cz", "C4")
_MOST_UNNAMED = 16  # with no motor channel, up to this many are all shown

# The 10-10 system as a grid from nose to back and from left to right, with the temporal sites in their rows.
_ROWS = ("fp", "af", "f", "fc", "c", "cp", "p", "po", "o")
_COLUMNS = ("9", "7", "5", "3", "1", "z", "2", "4", "6", "8", "10")
_GRID = {row + column: (i, j) for i, row in enumerate(_ROWS) for j, column in enumerate(_COLUMNS)}
_GRID |= {
    temporal + column: _GRID[row + column]
    for temporal, row in (("ft", "fc"), ("t", "c"), ("tp", "cp"))
    for column in ("9", "7", "8", "10")
}
_GRID |= {old: _GRID[new] for old, new in (("t3", "t7"), ("t4", "t8"), ("t5", "p7"), ("t6", "p8"))}

# Steps to a pair of opposite neighbours, nearest first: the small Laplacian, its diagonal, and the large one.
_STEPS = ((1, 0), (0, 1), (1, 1), (1, -1), (2, 0), (0, 2))


@dataclass(frozen=True)
class Derivation:
    """One analysed channel: a column of the recording minus the mean of some others."""

    name: str
    column: int
    minus: tuple[int, ...]


@dataclass(frozen=True)
class Montage:
    """The channels to analyse, and how each is formed from the recorded ones."""

    recorded: Sequence[str]
    derivations: tuple[Derivation, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(d.name for d in self.derivations)

    @property
    def columns(self) -> list[int]:
        """The recorded columns that `apply` needs, in the order in which it needs them."""
        return sorted({k for d in self.derivations for k in (d.column, *d.minus)})

    def electrodes(self, samples: Array) -> Array:
        """Of `(T, len(columns))` samples, the `(T, len(names))` at the analysed sites as recorded."""
        return samples[:, np.searchsorted(self.columns, [d.column for d in self.derivations])]

    def apply(self, samples: Array) -> Array:
        """Turn `(T, len(columns))` samples into `(T, len(names))`."""
        derived, columns = self.electrodes(samples), self.columns
        for k, d in enumerate(self.derivations):
            if d.minus:
                # Summed column by column, so that the rounding does not depend on how the rows are chunked.
                derived[:, k] -= sum(samples[:, j] for j in np.searchsorted(columns, d.minus)) / len(d.minus)
        return derived

    def formulas(self) -> dict[str, str]:
        """For each channel, what was computed, in the recording's own names."""
        formulas = {}
        for d in self.derivations:
            others = ", ".join(tidy(self.recorded[k]) for k in d.minus)
            others = f"all {len(d.minus)}" if d.column in d.minus else others
            formulas[d.name] = tidy(self.recorded[d.column]) + (f" - mean({others})" if others else "")
        return formulas


class NoMatch(ValueError):
    """A choice of channels or events does not fit. The caller adds whose they are and what there is."""


def choose_montage(recorded: Sequence[str], channels: Channels, reference: Reference) -> Montage:
    """Resolve the user's channels among the `recorded` names; by default C3, Cz and C4."""
    require_reference(reference)
    chosen = _default_channels(recorded) if channels is None else _named_channels(recorded, channels)
    if reference == "laplacian":
        return Montage(recorded, _laplacians(recorded, chosen))
    minus: tuple[int, ...] = ()
    if reference == "average":
        minus = tuple(k for k, name in enumerate(recorded) if not re.search(r"e[ocmk]g", name.lower()))
        # Where sites are named, those that are not are seldom on the scalp.
        sites = tuple(k for k in minus if _site(recorded[k]) in _GRID)
        minus = sites if 2 * len(sites) > len(minus) else minus
        if len(minus) < 2:
            raise NoMatch("has too few channels for an average reference")
    return Montage(recorded, tuple(Derivation(name, column, minus) for name, column in chosen.items()))


def require_reference(reference: Reference) -> None:
    if reference not in get_args(Reference):
        raise ValueError(
            f"reference is {reference!r}, but it must be one of {', '.join(get_args(Reference))}"
        )


def reusable(channels: Channels) -> Channels:
    """A choice that can be applied to one recording after another, which an iterator cannot."""
    return list(channels) if isinstance(channels, Iterator) else channels


def tidy(name: str) -> str:
    """A name without the padding of fixed-width headers."""
    return name.strip(" \t.\0_") or name


def _site(name: str) -> str:
    """What is left of "EEG C3-REF" or "c3..": the electrode. A bipolar "C3-P3" is not C3, and stays."""
    site = re.sub(r"^eeg[\s:_-]*(?=[a-z])", "", tidy(name).casefold())
    return re.sub(r"[\s:_-]+(ref|le|avg|av|car|(?:[am][12]){1,2})$|\s+", "", site)


def _find(recorded: Sequence[str], wanted: str) -> int | None:
    for key in (str, _site):
        matches = [k for k, name in enumerate(recorded) if key(name) == key(wanted)]
        if len(matches) > 1:
            raise NoMatch(f"has {len(matches)} channels that could be {wanted!r}")
        if matches:
            return matches[0]
    return None


def _default_channels(recorded: Sequence[str]) -> dict[str, int]:
    found = {name: k for name in _MOTOR if (k := _find(recorded, name)) is not None}
    if found:
        return found
    if len(recorded) > _MOST_UNNAMED:
        raise NoMatch("has no channel C3, Cz or C4; choose channels by name")
    names = [tidy(name) for name in recorded]
    warnings.warn(f"no channel is called C3, Cz or C4, so all are shown: {', '.join(names)}", stacklevel=2)
    return {name if names.count(name) == 1 else f"{name} ({k + 1})": k for k, name in enumerate(names)}


def _named_channels(recorded: Sequence[str], channels: str | Iterable[str]) -> dict[str, int]:
    if not isinstance(channels, Mapping):
        channels = {name: name for name in ([channels] if isinstance(channels, str) else channels)}
    chosen = {}
    for name, wanted in channels.items():
        column = _find(recorded, str(wanted))
        if column is None:
            raise NoMatch(f"has no channel {wanted!r}")
        chosen[str(name)] = column
    if not chosen:
        raise ValueError("channels is empty; name at least one, or leave it out for C3, Cz and C4")
    return chosen


def _laplacians(recorded: Sequence[str], chosen: Mapping[str, int]) -> tuple[Derivation, ...]:
    """Neighbours count only in opposite pairs, since it is a pair that cancels the field of a far source."""
    names = dict(enumerate(recorded)) | {k: name for name, k in chosen.items() if _site(name) in _GRID}
    places = {k: _GRID[_site(name)] for k, name in names.items() if _site(name) in _GRID}
    column_at = {place: k for k, place in places.items()}

    around = {}
    for name, column in chosen.items():
        if column in places:
            i, j = places[column]
            pairs = [((i - di, j - dj), (i + di, j + dj)) for di, dj in _STEPS]
            pairs = [pair for pair in pairs if all(place in column_at for place in pair)][:2]
            if pairs:
                around[name] = tuple(column_at[place] for pair in pairs for place in pair)
    if not around:
        raise NoMatch(f"has no 10-10 sites on opposite sides of {', '.join(chosen)}, as a Laplacian needs")
    if lacking := [name for name in chosen if name not in around]:
        warnings.warn(f"left out for want of neighbours for a Laplacian: {', '.join(lacking)}", stacklevel=2)
    return tuple(Derivation(name, chosen[name], minus) for name, minus in around.items())

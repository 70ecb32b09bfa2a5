"""Chooses the channels to analyse, and forms their spatial reference."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias, get_args

import numpy as np

from .._support.checks import Array
from ..io._eeg.recording import Channel
from ._sites import GRID, Layout, electrode, find_layout, neighbours, tidy

Channels: TypeAlias = str | Iterable[str] | Mapping[str, str] | None
Reference: TypeAlias = Literal["recorded", "laplacian", "average"]

_MOTOR = ("C3", "Cz", "C4")
_MOST_UNNAMED = 16  # with no motor channel, up to this many are all shown
# Formats without channel types leave only the name to tell a sensor that is not on the scalp.
_SENSOR = re.compile(
    r"e[ocmk]g|aux|^(gsr|eda|erg\d|resp|plet|ppg|pulse|temp|spo2|sao2|acc|gyr|mag|batt|counter|photo|audio|misc|ana\d)"
)
_EXTERNAL = re.compile(r"(1-)?(exg|ext|ex|bip)[\s_-]*\d+$")  # these may be all that an amplifier records


@dataclass(frozen=True)
class Derivation:
    """One analysed channel: a column of the recording minus the mean of some others."""

    name: str
    column: int
    minus: tuple[int, ...] = ()
    is_bad: bool = False  # so it gives no number


@dataclass(frozen=True)
class Montage:
    """The channels to analyse, and how each is formed from the recorded ones."""

    recorded: Sequence[str]
    derivations: tuple[Derivation, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(d.name for d in self.derivations)

    @cached_property
    def columns(self) -> list[int]:
        """The recorded columns that `apply` needs, in the order in which it needs them."""
        return sorted({k for d in self.derivations for k in (d.column, *d.minus)})

    def electrodes(self, samples: Array) -> Array:
        """Of `(T, len(columns))` samples, the `(T, len(names))` at the analysed sites as recorded."""
        return self._of(samples, [d.column for d in self.derivations])

    def _of(self, samples: Array, columns: Sequence[int]) -> Array:
        is_all = list(columns) == self.columns
        return (
            np.ascontiguousarray(samples)
            if is_all
            else samples.take(np.searchsorted(self.columns, columns), 1)
        )

    def apply(self, samples: Array) -> Array:
        """Turn `(T, len(columns))` samples into `(T, len(names))`."""
        derived, groups = self.electrodes(samples).copy(), [d.minus for d in self.derivations]
        means = {}
        for group in set(filter(None, groups)):
            # Each row is summed alone, so that the rounding does not depend on how the rows are chunked.
            means[group] = self._of(samples, group).mean(1)
        if len(means) == 1 and all(groups):
            derived -= means[groups[0]][:, None]
        elif means:
            derived -= np.array([means[group] for group in groups]).T
        derived[:, [k for k, d in enumerate(self.derivations) if d.is_bad]] = np.nan
        return derived

    def formulas(self) -> dict[str, str]:
        """For each channel, what was computed, in the recording's own names."""
        formulas = {}
        for d in self.derivations:
            others = ", ".join(tidy(self.recorded[k]) for k in d.minus)
            others = f"all {len(d.minus)}" if d.column in d.minus or len(d.minus) > 4 else others
            formulas[d.name] = tidy(self.recorded[d.column]) + (f" - mean({others})" if others else "")
        return formulas


class NoMatch(ValueError):
    """A choice of channels or events does not fit. The caller adds whose they are and what there is."""


def choose_montage(recorded: Sequence[Channel], channels: Channels, reference: Reference) -> Montage:
    """Resolve the user's channels among the `recorded` ones; by default C3, Cz and C4."""
    require_reference(reference)
    names, layout = [channel.name for channel in recorded], find_layout(recorded)
    chosen = (
        _default_channels(recorded, layout) if channels is None else _named_channels(names, layout, channels)
    )
    if bad := ", ".join(name for name, k in chosen.items() if recorded[k].is_bad):
        outcome = "left out; name it to have it analysed" if channels is None else "analysed as asked"
        warnings.warn(f"marked as a bad channel, and {outcome}: {bad}", stacklevel=2)
    derivations = [
        Derivation(name, k, (), recorded[k].is_bad and channels is None) for name, k in chosen.items()
    ]
    good = [k for k, channel in enumerate(recorded) if channel.is_eeg and not channel.is_bad]
    if reference == "laplacian":
        derivations = _laplacians(derivations, layout, good)
    if reference == "average":
        scalp = _scalp(recorded, layout, good)
        derivations = [replace(derivation, minus=scalp) for derivation in derivations]
    return Montage(names, tuple(derivations))


def require_reference(reference: Reference) -> None:
    if reference not in get_args(Reference):
        raise ValueError(
            f"reference is {reference!r}, but it must be one of {', '.join(get_args(Reference))}"
        )


def reusable(channels: Channels) -> Channels:
    """A choice that can be applied to one recording after another, which an iterator cannot."""
    return list(channels) if isinstance(channels, Iterator) else channels


def _only(matches: Sequence[int], wanted: str) -> int | None:
    if len(matches) > 1:
        raise NoMatch(f"has {len(matches)} channels that could be {wanted!r}")
    return matches[0] if matches else None


def _by_label(names: Sequence[str], wanted: str) -> int | None:
    exact = [k for k, name in enumerate(names) if name == wanted]
    return _only(exact or [k for k, name in enumerate(names) if electrode(name) == electrode(wanted)], wanted)


def _by_site(names: Sequence[str], layout: Layout, wanted: str) -> int | None:
    matches = [k for k, site in layout.sites.items() if site == electrode(wanted)]
    return _only([k for k in matches if names[k] == wanted] or matches, wanted)


def _tell_inferred(names: Sequence[str], layout: Layout, by_site: Mapping[str, int]) -> None:
    found = [
        f"{name} is {tidy(names[k])}" for name, k in by_site.items() if electrode(names[k]) != electrode(name)
    ]
    if found and layout.basis:
        warnings.warn(f"the labels are not 10-10 sites; by {layout.basis}, {', '.join(found)}", stacklevel=2)


def _default_channels(recorded: Sequence[Channel], layout: Layout) -> dict[str, int]:
    names = [channel.name for channel in recorded]
    if found := {name: k for name in _MOTOR if (k := _by_site(names, layout, name)) is not None}:
        _tell_inferred(names, layout, found)
        return found
    shown = {k: tidy(channel.name) for k, channel in enumerate(recorded) if channel.is_eeg}
    counting = "; its labels count electrodes, and are not 10-10 sites" * bool(layout.numbered)
    if len(shown) > _MOST_UNNAMED:
        raise NoMatch(f"has no channel C3, Cz or C4{counting}; choose channels by name")
    labels = list(shown.values())
    warnings.warn(
        f"no channel is called C3, Cz or C4{counting}, so all are shown: {', '.join(labels)}", stacklevel=2
    )
    return {name if labels.count(name) == 1 else f"{name} ({k + 1})": k for k, name in shown.items()}


def _named_channels(names: Sequence[str], layout: Layout, channels: str | Iterable[str]) -> dict[str, int]:
    """Where C3 is also a numbered label, it means the site if only sites are asked for, none renamed."""
    if not isinstance(channels, Mapping):
        channels = {name: name for name in ([channels] if isinstance(channels, str) else channels)}
    are_sites = all(name == wanted and electrode(str(wanted)) in GRID for name, wanted in channels.items())
    chosen, by_site = {}, {}
    for name, wanted in ((str(name), str(wanted)) for name, wanted in channels.items()):
        column = _by_label(names, wanted)
        if column is None or (are_sites and column in layout.numbered):
            if (site := _by_site(names, layout, wanted)) is not None:
                column = by_site[name] = site
            elif column is not None:
                warnings.warn(
                    f"the label {wanted} counts an electrode, which may not be that 10-10 site", stacklevel=2
                )
        if column is None:
            raise NoMatch(f"has no channel {wanted!r}")
        chosen[name] = column
    if not chosen:
        raise ValueError("channels is empty; name at least one, or leave it out for C3, Cz and C4")
    _tell_inferred(names, layout, by_site)
    return chosen


def _scalp(recorded: Sequence[Channel], layout: Layout, good: Sequence[int]) -> tuple[int, ...]:
    """The columns of the average reference."""
    labels = {k: electrode(recorded[k].name) for k in good}
    scalp = [k for k in good if not _SENSOR.search(labels[k])]
    scalp = [k for k in scalp if not _EXTERNAL.match(labels[k])] or scalp
    # Where most channels are named as sites or located, the others are seldom on the scalp.
    known = [k for k in scalp if k in layout.positions or (k in layout.sites and k not in layout.numbered)]
    scalp = known if 2 * len(known) > len(scalp) else scalp
    if len(scalp) < 2:
        raise NoMatch("has too few channels for an average reference")
    return tuple(scalp)


def _laplacians(chosen: Sequence[Derivation], layout: Layout, good: Sequence[int]) -> list[Derivation]:
    labels = {d.column: electrode(d.name) for d in chosen}
    renamed = {k: label for k, label in labels.items() if label in GRID and k not in layout.numbered}
    layout = replace(layout, sites={**layout.sites, **renamed})
    derivations = [replace(d, minus=neighbours(d.column, layout, good)) for d in chosen]
    lacking = [d.name for d in derivations if not d.minus]
    if len(lacking) == len(chosen):
        raise NoMatch(f"has no 10-10 sites on opposite sides of {', '.join(lacking)}, as a Laplacian needs")
    if lacking:
        warnings.warn(f"left out for want of neighbours for a Laplacian: {', '.join(lacking)}", stacklevel=2)
    return [d for d in derivations if d.minus]

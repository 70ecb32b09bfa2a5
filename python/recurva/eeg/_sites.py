"""Where on the scalp each channel lies: by its name, by its cap's layout, or by its position."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from .._support.checks import Array
from .._support.optional import require
from ..io._eeg.recording import Channel

# The 10-10 system as a grid from nose to back and from left to right, with the temporal sites in their rows.
_ROWS = ("fp", "af", "f", "fc", "c", "cp", "p", "po", "o")
_COLUMNS = ("9", "7", "5", "3", "1", "z", "2", "4", "6", "8", "10")
GRID = {row + column: (i, j) for i, row in enumerate(_ROWS) for j, column in enumerate(_COLUMNS)}
GRID |= {
    temporal + column: GRID[row + column]
    for temporal, row in (("ft", "fc"), ("t", "c"), ("tp", "cp"))
    for column in ("9", "7", "8", "10")
}
GRID |= {old: GRID[new] for old, new in (("t3", "t7"), ("t4", "t8"), ("t5", "p7"), ("t6", "p8"))}

# Steps to a pair of opposite neighbours, nearest first: the small Laplacian, its diagonal, and the large one.
_STEPS = ((1, 0), (0, 1), (1, 1), (1, -1), (2, 0), (0, 2))
_COMPETITION_2A = (
    "fz",
    *(
        row + column
        for row, width in (("fc", 2), ("c", 3), ("cp", 2), ("p", 1))
        for column in _COLUMNS[5 - width : 6 + width]
    ),
    "poz",
)
_BIOSEMI_CAPS = {"a": 32, "b": 64, "d": 128, "e": 160, "h": 256}  # by the last bank of 32 electrodes
_FEWEST_POSITIONS = 16  # that outline a head
_FARTHEST = np.radians(14)  # from a site to its electrode; 10-10 sites are about 22° apart


@dataclass(frozen=True)
class Layout:
    """The 10-10 sites and the positions that are known, by column."""

    sites: Mapping[int, str]
    positions: Mapping[int, Array]
    numbered: Collection[int] = ()  # whose labels look like sites, but only count electrodes
    basis: str = ""  # what the sites were inferred from, unless that is certain


def tidy(name: str) -> str:
    """A name without the padding of fixed-width headers."""
    return name.strip(" \t.\0_") or name


def electrode(name: str) -> str:
    """What is left of "EEG C3-REF" or "c3..": the electrode. A bipolar "C3-P3" is not C3, and stays."""
    site = re.sub(r"^eeg[\s:_-]*(?=[a-z])", "", tidy(name).casefold())
    return re.sub(r"[\s:_-]+(ref|le|avg|av|car|(?:[am][12]){1,2})$|\s+", "", site)


def find_layout(channels: Sequence[Channel]) -> Layout:
    labels = {k: electrode(channel.name) for k, channel in enumerate(channels) if channel.is_eeg}
    positions = {k: position for k in labels if (position := channels[k].position) is not None}
    series = _series(labels)
    numbered = {k for members in series.values() for k in members if labels[k] in GRID}
    sites = {k: label for k, label in labels.items() if label in GRID and k not in numbered}
    if _is_competition_2a(list(labels.values())):
        return Layout(dict(zip(labels, _COMPETITION_2A, strict=False)), positions)
    if 2 * len(sites) > len(labels):
        return Layout(sites, positions, numbered)

    inferred, basis = {}, "the electrodes' positions"
    with suppress(ImportError):  # the caps and the sites come from MNE; without it, channels go by label
        if "a" in series and (size := _biosemi_size(series)):
            cap = _cap(size)
            order = {
                k: 32 * "abcdefgh".index(bank) + n - 1 for bank in series for k, n in series[bank].items()
            }
            if len(positions) < _FEWEST_POSITIONS:
                basis, places = f"BioSemi's standard cap of {size} electrodes", list(cap.values())
                positions = {k: places[number] for k, number in order.items()}
        inferred = _nearest_sites(positions) if len(positions) >= _FEWEST_POSITIONS else {}
    inferred = {k: site for k, site in inferred.items() if site not in sites.values()}
    return Layout(inferred | sites, positions, numbered, basis if inferred else "")


def _series(labels: Mapping[int, str]) -> dict[str, dict[int, int]]:
    """Labels that count electrodes, as A1 to D32 or C1 to C8 do: by letter, each column's number."""
    by_letter: dict[str, dict[int, int]] = defaultdict(dict)
    for k, label in labels.items():
        if found := re.fullmatch(r"(?:1-)?([a-z])(\d{1,3})", label):
            by_letter[found[1]][k] = int(found[2])
    has_midline = any(label in GRID and label.endswith("z") for label in labels.values())
    return {
        letter: members
        for letter, members in by_letter.items()
        if sum(number > 10 for number in members.values()) > 1
        or (not has_midline and len(by_letter) == 1 and set(members.values()) >= set(range(1, 9)))
    }


def _biosemi_size(series: Mapping[str, Mapping[int, int]]) -> int | None:
    """None unless the labels fill most of a standard cap."""
    numbers = [number for members in series.values() for number in members.values()]
    size = _BIOSEMI_CAPS.get(max(series), 0)
    return size if 0 < 0.75 * size <= len(numbers) and 1 <= min(numbers) <= max(numbers) <= 32 else None


def _is_competition_2a(labels: Sequence[str]) -> bool:
    """Data set 2a of BCI Competition IV names five of its electrodes, and publishes the order of all."""
    return len(labels) >= len(_COMPETITION_2A) and all(
        label == site if site in ("fz", "c3", "cz", "c4", "pz") else re.fullmatch(r"eeg[-:\d]*", label)
        for label, site in zip(labels, _COMPETITION_2A, strict=False)
    )


def _cap(size: int) -> dict[str, Array]:
    """A BioSemi cap's electrodes on a sphere, in the order of its labels. Up to 64, they are 10-10 sites."""
    montage = require("mne", "finding sites").channels.make_standard_montage(f"biosemi{size}")
    return dict(montage.get_positions()["ch_pos"])


def _nearest_sites(positions: Mapping[int, Array]) -> dict[int, str]:
    """An electrode is at a site if each is the other's nearest, seen from the centre of the head."""
    points, template = np.array(list(positions.values())), _cap(64)
    points = (points - points.mean(0)) / (points.std() or 1)
    sphere, _, rank, _ = np.linalg.lstsq(
        np.c_[2 * points, np.ones(len(points))], (points**2).sum(1), rcond=1e-3
    )
    if rank < 4:  # a flat drawing of the cap
        return {}
    cosines = _unit(points - sphere[:3]) @ _unit(np.array(list(template.values()))).T
    columns, names = list(positions), [name.lower() for name in template]
    return {
        columns[k]: names[j]
        for j, k in enumerate(cosines.argmax(0))
        if cosines[k].argmax() == j and cosines[k, j] > np.cos(_FARTHEST) and names[j] in GRID
    }


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300))


def neighbours(column: int, layout: Layout, usable: Collection[int]) -> tuple[int, ...]:
    """Up to two pairs on opposite sides of an electrode, since it is a pair that cancels a far source."""
    pairs = _grid_pairs(column, layout.sites, usable) or _measured_pairs(column, layout.positions, usable)
    return tuple(k for pair in pairs[:2] for k in pair)


def _grid_pairs(column: int, sites: Mapping[int, str], usable: Collection[int]) -> list[tuple[int, int]]:
    if column not in sites:
        return []
    column_at, (i, j) = {GRID[site]: k for k, site in sites.items() if k in usable}, GRID[sites[column]]
    places = [((i - di, j - dj), (i + di, j + dj)) for di, dj in _STEPS]
    return [(column_at[a], column_at[b]) for a, b in places if a in column_at and b in column_at]


def _measured_pairs(
    column: int, positions: Mapping[int, Array], usable: Collection[int]
) -> list[tuple[int, int]]:
    """The nearest pair that lies in line with the electrode and about evenly, and the nearest across that."""
    if column not in positions:
        return []
    steps = {k: position - positions[column] for k, position in positions.items() if k in usable}
    distance = {k: length for k, step in steps.items() if (length := float(np.linalg.norm(step))) > 0}
    pairs = [
        (a, b)
        for a, b in combinations(sorted(distance, key=distance.__getitem__)[:12], 2)
        if _unit(steps[a]) @ _unit(steps[b]) < -0.8 and distance[b] < 1.5 * distance[a]
    ]
    pairs.sort(key=lambda pair: distance[pair[0]] + distance[pair[1]])
    axes = [_unit(steps[a] - steps[b]) for a, b in pairs]
    across = [
        p for p, axis in zip(pairs, axes, strict=True) if abs(axis @ axes[0]) < 0.6 and not {*p} & {*pairs[0]}
    ]
    return pairs[:1] + across

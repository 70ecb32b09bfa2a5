"""Reads the sensors of one leg or both, from one file or one each, onto one clock."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from ..._support.checks import Array
from .._tables.cells import shown
from .._tables.header import Header
from .._tables.lines import warn
from .body import SEGMENTS, SIDED_SEGMENTS, segment_of, side_of
from .sensor import Sensors, sensor_tables
from .series import align

File: TypeAlias = "str | os.PathLike[str]"
Where: TypeAlias = "File | Sequence[File] | None"

_SIDES = ("left", "right")
_KEYS = (*SEGMENTS, *SIDED_SEGMENTS[1:])
_NAME_THEM = "say which is which with --thigh, --shank and so on (thigh= in Python)"


class _BothLegsError(ValueError):
    """The names are of sensors on both legs, and one leg was asked for."""


@dataclass(frozen=True, eq=False)
class Leg:
    """The sensors of one leg, sampled at the same instants, as `recurva.gait.estimate` takes them.

    From `read_legs` it holds both legs, as `recurva.gait.estimate_bilateral` takes them.

    Attributes:
        acc: For each segment, `(T, 3)` specific force in m/s^2.
        gyr: For each segment, `(T, 3)` angular velocity in rad/s.
        rate: Sample rate in Hz.
        side: "left" or "right", if it was given or the names say so; otherwise None. "both" for two legs.
        notes: For each segment, where it was found, its units and clock, and every repair.
        files: The files that were read.
    """

    acc: dict[str, Array]
    gyr: dict[str, Array]
    rate: float
    side: str | None
    notes: dict[str, tuple[str, ...]]
    files: tuple[Path, ...]


def read_leg(
    *paths: File,
    trunk: Where = None,
    thigh: Where = None,
    shank: Where = None,
    foot: Where = None,
    side: str | None = None,
    rate: float | None = None,
    acc_unit: str | None = None,
    gyr_unit: str | None = None,
    same_start: bool = False,
) -> Leg:
    """Read several sensors as `read_imu` does, and keep the time that they share, at the highest rate.

    Args:
        paths: Files whose columns or names say which segment each sensor is on, as `Femur` or `left_shin` do.
        trunk: That sensor's file or files, or its name in `paths`. Likewise `thigh`, `shank` and `foot`.
            Once a sensor in `paths` is named, only named ones are read.
        side: "left" or "right", if `paths` hold both legs.
        rate: As for `read_imu`, and so are `acc_unit` and `gyr_unit`.
        same_start: Take the first samples to be simultaneous, whatever the sensors' clocks say.
    """
    _check_side(side)
    places = dict(zip(SEGMENTS, (trunk, thigh, shank, foot), strict=True))
    return read_sensors(paths, places, side, rate, (acc_unit, gyr_unit), same_start)


def read_legs(
    *paths: File,
    trunk: Where = None,
    left_thigh: Where = None,
    left_shank: Where = None,
    left_foot: Where = None,
    right_thigh: Where = None,
    right_shank: Where = None,
    right_foot: Where = None,
    rate: float | None = None,
    acc_unit: str | None = None,
    gyr_unit: str | None = None,
    same_start: bool = False,
) -> Leg:
    """`read_leg` for both legs, on one clock. The keys are those of the arguments, as "left_thigh"."""
    given = trunk, left_thigh, left_shank, left_foot, right_thigh, right_shank, right_foot
    places = dict(zip(SIDED_SEGMENTS, given, strict=True))
    return read_sensors(paths, places, "both", rate, (acc_unit, gyr_unit), same_start)


def read_sensors(
    paths: Sequence[File],
    places: Mapping[str, Where],
    side: str | None,
    rate: float | None,
    units: tuple[str | None, str | None],
    same_start: bool,
) -> Leg:
    """`side` may also be "both", or "any" for as many legs as the names show."""
    given = {
        key: [where] if isinstance(where, str | os.PathLike) else list(where)
        for key, where in places.items()
        if where
    }
    if not (paths or given):
        raise ValueError("no file was given: name one with all the sensors, or one for each segment")
    tables = sensor_tables(paths)
    named = {
        segment: os.fspath(where[0])
        for segment, where in given.items()
        if paths and len(where) == 1 and not os.path.isfile(where[0])
    }
    chosen = {}
    for key in given.keys() - named.keys():
        own_side, _, segment = key.rpartition("_")
        own_side = own_side or (side if side in _SIDES else "")
        chosen[key] = _in_own_files(Sensors(sensor_tables(given[key])), segment, own_side or None)
    if tables:
        try:
            chosen = assign(tables, named, None if side == "any" else side) | chosen
        except _BothLegsError:
            if side != "any" or given.keys() - {"trunk"}:
                raise
            chosen, side = assign(tables, named, "both") | chosen, "both"
    _refuse_doubles(chosen)
    for leg in _SIDES if side == "both" else ():
        if not any(key.startswith(leg) for key in chosen):
            raise ValueError(
                f"there is no sensor on the {leg} leg; name one, as with --{leg}-foot ({leg}_foot=)"
            )

    series, notes = {}, {}
    for segment in filter(chosen.__contains__, _KEYS):
        sensors, name = chosen[segment]
        series[segment], own_notes = sensors.read(name, rate, *units)
        notes[segment] = [sensors.source + f", sensor {shown(name)}" * (len(sensors.names) > 1), *own_notes]
    whole, alignment = align(series, by_start=same_start)
    for note in alignment:
        segment, _, text = note.partition(": ")
        notes[segment].append(text)
    channels = {segment: whole.values[:, 6 * k : 6 * k + 6] for k, segment in enumerate(series)}
    sides = {side_of(name) or side_of(_label(sensors.tables[0])) for sensors, name in chosen.values()} - {
        None
    }
    files = [*tables, *(table for sensors, _ in chosen.values() for table in sensors.tables)]
    return Leg(
        {segment: values[:, :3].copy() for segment, values in channels.items()},
        {segment: values[:, 3:].copy() for segment, values in channels.items()},
        whole.rate,
        side if side not in (None, "any") else (sides.pop() if len(sides) == 1 else None),
        {segment: tuple(own) for segment, own in notes.items()},
        tuple(dict.fromkeys(Path(table._layout.path) for table in files)),
    )


def assign(
    tables: Sequence[Header], named: Mapping[str, str], side: str | None, wanted: Sequence[str] = _KEYS
) -> dict[str, tuple[Sensors, str]]:
    """For each segment, its sensor: the one that is `named`, or if none is, the one whose name fits.

    If `side` is "both", the segments of the legs are "left_thigh" and so on.
    """
    if side == "both" and not named:
        both: dict[str, tuple[Sensors, str]] = {}
        for leg in _SIDES:
            keys = {name: name if name == "trunk" else f"{leg}_{name}" for name in SEGMENTS}
            found = assign(tables, {}, leg, [name for name, key in keys.items() if key in wanted])
            both |= {keys[name]: sensor for name, sensor in found.items()}
        _refuse_doubles(both)
        return both
    if named:
        sensors = Sensors(tables)
        chosen = {segment: (sensors, sensors.choose(name)) for segment, name in named.items()}
        _refuse_doubles(chosen)
        return chosen
    groups = defaultdict(list)
    for table in tables:
        label = _label(table)
        groups[segment_of(label), side_of(label)].append(table)
    candidates: list[tuple[Sensors, str, str]] = []
    for group in groups.values():
        candidates += _labelled(Sensors(group), _label(group[0]))
    chosen = _by_segment(candidates, side, wanted)
    used = {sensors for sensors, _ in chosen.values()}
    for sensors, _, label in candidates:
        if sensors not in used and not (chosen and segment_of(label)):
            if len(sensors.names) == 1:
                sensors.triads(sensors.names[0])  # a missing gyroscope is the graver fault
            listed = ", ".join(shown(name) for name in sensors.names if name)
            which = f"its sensors are {listed}; " * bool(listed)
            problem = (
                f"no name says that a sensor is on {f'the {side} leg' if side else 'a segment of the leg'}"
            )
            raise ValueError(f"{sensors.source}: {problem}; {which}{_NAME_THEM}")
    return chosen


def _in_own_files(sensors: Sensors, segment: str, side: str | None) -> tuple[Sensors, str]:
    """The sensor in files that were given for one segment."""
    if len(sensors.names) == 1:
        said = segment_of(sensors.names[0]) or segment_of(_label(sensors.tables[0]))
        if said and said[0] != segment and said[1] == 0:
            warn(f"{sensors.source} is read as the {segment}, but its name says {said[0]}")
        elif side and segment != "trunk" and side_of(_label(sensors.tables[0])) not in (side, None):
            warn(f"{sensors.source} is read as of the {side} leg, but its name says otherwise")
    elif side or any(map(segment_of, sensors.names)):
        found = _by_segment(_labelled(sensors, segment), side, [segment])
        if found:
            return found[segment]
    return sensors, sensors.choose(None, f"RECORDING --{segment} NAME")


def _labelled(sensors: Sensors, context: str) -> list[tuple[Sensors, str, str]]:
    """Each sensor with its name and its label: the name, after `context` if no name gives a segment."""
    context = "" if any(map(segment_of, sensors.names)) else context
    return [(sensors, name, f"{context} {name}".strip()) for name in sensors.names]


def _check_side(side: str | None) -> None:
    if side not in (None, "left", "right"):
        raise ValueError(f"side is {side!r}, but it must be 'left' or 'right'")


def _label(table: Header) -> str:
    """What names a file's segment: the file, its folder or the device's tag."""
    path = Path(table.source)
    tags = [line.partition(":")[2] for line in table.preamble if line.lower().startswith("devicetag")]
    return next((name for name in (path.stem, *tags, path.parent.name) if segment_of(name)), "")


def _by_segment(
    candidates: Sequence[tuple[Sensors, str, str]], side: str | None, wanted: Sequence[str]
) -> dict[str, tuple[Sensors, str]]:
    """Of sensors, each with its name and the label that may give its segment, the best for each segment."""
    ranked: dict[str, dict[int, list[tuple[Sensors, str, str]]]] = defaultdict(lambda: defaultdict(list))
    sides = set()
    for candidate in candidates:
        found, own_side = segment_of(candidate[2]), side_of(candidate[2])
        if found and found[0] in wanted and (own_side in (None, side) or not side):
            ranked[found[0]][found[1]].append(candidate)
            sides.add(own_side)
    if {"left", "right"} <= sides:
        source = " and ".join(dict.fromkeys(sensors.source for sensors, _, _ in candidates))
        raise _BothLegsError(
            f"{source}: there are sensors on both legs; choose with --side (in Python side=, or read_legs)"
        )
    chosen = {}
    for segment, ranks in ranked.items():
        (sensors, name, label), *rivals = ranks[min(ranks)]
        if rivals:
            raise ValueError(
                f"{sensors.source}: {shown(label)} and {shown(rivals[0][2])} could both be the {segment}; "
                + _NAME_THEM
            )
        chosen[segment] = sensors, name
    return chosen


def _refuse_doubles(chosen: Mapping[str, tuple[Sensors, str]]) -> None:
    seen: dict[tuple[str, str], str] = {}
    for segment in filter(chosen.__contains__, _KEYS):
        sensors, name = chosen[segment]
        source = sensors.triads(name)["gyr"][0].header.source
        if (other := seen.setdefault((os.path.realpath(source), name), segment)) != segment:
            raise ValueError(f"{source}: the same sensor was given for the {other} and the {segment}")

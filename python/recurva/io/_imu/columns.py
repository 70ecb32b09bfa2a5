"""Recognises accelerometer, gyroscope and clock columns by their names and units, whoever the vendor."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import PurePath

from .._tables.cells import is_absent, shown, words
from .._tables.header import Header
from .._tables.units import split_unit, unit_factor
from .body import segment_of

SI = {"acc": "m/s^2", "gyr": "rad/s"}
INSTRUMENT = {"acc": "accelerometer", "gyr": "gyroscope"}

_QUANTITIES = {
    "gyr": re.compile(
        r"gyr(?:oscope|ometer|o)?s?|ang(?:ular|le)? ?(?:vel(?:ocity)?|rate|speed)|omega|\u03c9|rate ?of ?turn"
        r"|rot(?:ation(?:al)?)? ?(?:rate|vel(?:ocity)?|speed)"
    ),
    "acc": re.compile(r"acc(?:el(?:er(?:ation|ometer|o)?)?|l|e)?s?(?=[xyz]?(?![a-z])|acc)"),
}
# Xsens and Movella can export the change of orientation and velocity over each sample instead.
_INCREMENTS = {
    "gyr": re.compile(r"(.*?)\b(?:d ?q|delta q|ori inc(?: q)?) ([xyz123])"),
    "acc": re.compile(r"(.*?)\b(?:d ?v|delta v|vel inc) ([xyz123])"),
}
_AXIS_WORDS = {"roll": "x", "pitch": "y", "yaw": "z"}
_SHORT = re.compile(r"\b(a|as|av|g|w) ?([xyz])\b")
_FILLER = {"axis", "cal", "calibrated", "data", "field", "imu", "motion", "range", "rotation", "sensor"}
_NOT_SAMPLES = {"bias", "cov", "covariance", "earth", "error", "global", "offset", "std", "world"}
_NOT_ACCELERATION = {"ang", "angular", "free", "user"}
# Words that mark one of a sensor's several instruments; the lowest total is read. A low-noise
# accelerometer saturates at 2 g, which every heel strike exceeds.
_VARIANTS = {
    **dict.fromkeys(["wr", "wide", "total", "gforce"], -1),
    "noise": 0,
    "increments": 3,
    **dict.fromkeys(["ln", "low", "lowg", "mpu", "alt", "lin", "linear", "filtered"], 1),
    **dict.fromkeys(["high", "highg", "hg", "raw", "scr", "uncal", "uncomp", "uncalibrated"], 2),
}
_CLOCK = re.compile(r"time|stamp|epoch|elapsed|\b(?:t|ts|secs?|seconds|millis|micros|nanos|zeit|temps)\b")
_COUNTER = re.compile(
    r"(?:.* )?(?:packet|sample|frame|seq(?:uence)?) ?(?:count(?:er)?|index|id|n[or]|num(?:ber)?)?s?"
    r"|(?:.* )?counter|count|index|idx"
)
_CLOCK_WORDS = {"ms": "ms", "millis": "ms", "us": "us", "micros": "us", "nanos": "ns", "seconds": "s"}


@dataclass(frozen=True)
class Triad:
    """The x, y and z columns of one instrument."""

    header: Header
    quantity: str  # "acc" or "gyr"
    columns: tuple[int, ...]
    unit: str  # as the header gives it; may be empty
    sensor: tuple[str, ...]  # the words of the names that say which sensor it is
    rank: int
    increments: bool

    def __str__(self) -> str:
        return (
            f"{self.header.source}, {INSTRUMENT[self.quantity]} {shown(self.header.names[self.columns[0]])}"
        )

    def note(self, unit: str) -> str:
        return f"{INSTRUMENT[self.quantity]} {shown(self.header.names[self.columns[0]])} in {unit}"


def find_triads(header: Header, prefix: str = "") -> list[Triad]:
    """Every complete accelerometer and gyroscope of a table, whose names are read with `prefix` in front."""
    file_name = "" if prefix else PurePath(header.source).stem
    groups: dict[tuple[str, tuple[str, ...]], dict[str, list[tuple[int, str]]]] = defaultdict(dict)
    for index, (name, unit) in enumerate(zip(header.names, header.units, strict=True)):
        if found := _recognise(f"{prefix} {name}".strip(), "" if is_absent(unit) else unit, file_name):
            quantity, axis, unit, rest = found
            groups[quantity, rest].setdefault(axis, []).append((index, unit))
    triads = []
    for (quantity, rest), axes in groups.items():
        if "".join(sorted(axes)) not in ("xyz", "012", "123"):
            continue
        for same in axes.values():
            if len(same) > 1:
                raise ValueError(
                    f"{header.source}: columns {same[0][0] + 1} and {same[1][0] + 1} both read "
                    f"{shown(header.names[same[0][0]])}; put the sensor's name in front of each"
                )
        columns, units = zip(*(axes[axis][0] for axis in sorted(axes)), strict=True)
        stated = {unit_factor(unit, SI[quantity]) or unit: unit for unit in units if unit}
        sensor = tuple(word for word in rest if word not in _VARIANTS)
        rank = sum(_VARIANTS.get(word, 0) for word in rest)
        unit = SI[quantity] if "increments" in rest else next(iter(stated.values()), "")
        triad = Triad(header, quantity, columns, unit, sensor, rank, "increments" in rest)
        if len(stated) > 1:
            raise ValueError(f"{triad}: the axes have different units, {' and '.join(stated.values())}")
        triads.append(triad)
    return triads


def pair_sensors(triads: Sequence[Triad]) -> dict[str, list[Triad]]:
    """The triads of each sensor, by its name. Its accelerometer and gyroscope may be named apart."""
    groups: dict[frozenset[str], list[Triad]] = defaultdict(list)
    for triad in triads:
        numbers = ".".join(word for word in triad.sensor if word.isdigit())  # keeps 1_2 apart from 2_1
        groups[_identity(triad.sensor) | ({numbers} if numbers else set())].append(triad)

    def kinds(key: frozenset[str]) -> set[str]:
        return {triad.quantity for triad in groups.get(key, [])}

    for key in sorted(groups, key=len, reverse=True):
        if len(kinds(key)) == 1:
            longer = [other for other in groups if key < other and kinds(other) == set(SI) - kinds(key)]
            if len(longer) == 1:
                groups[key] += groups.pop(longer[0])
    named = {"_".join(group[0].sensor): group for group in groups.values()}

    # Names in another language, or a serial number over one and a label over the other, share no word.
    lone = [[name for name, own in named.items() if {t.quantity for t in own} == {q}] for q in SI]
    for acc, gyr in zip(*lone, strict=True) if len(lone[0]) == len(lone[1]) else ():
        first, second = named[acc][0], named[gyr][0]
        adjacent = first.header is second.header and abs(first.columns[0] - second.columns[0]) == 3
        distinct = (segment_of(acc) and segment_of(gyr)) or all(re.search(r"\d", n) for n in (acc, gyr))
        if (adjacent or len(named) == 2) and not distinct:
            named[f"{acc}_{gyr}".strip("_")] = named.pop(acc) + named.pop(gyr)
    return named


def matching(wanted: str, names: Iterable[str]) -> list[str]:
    """The names that equal `wanted` but for case and punctuation, or failing that, hold all its words."""
    names, own = list(names), _identity(words(wanted))
    equal = [name for name in names if "".join(words(name)) == "".join(words(wanted))]
    same = [name for name in names if _identity(words(name)) == own]
    return equal or same or [name for name in names if own and own <= _identity(words(name))]


def label_column(header: Header) -> int | None:
    """The column that says which sensor or instrument a row is from, where each has rows of its own."""
    labels = ("id", "name", "type", "", "location")
    names = [f"{thing} {label}" for thing in ("sensor", "device", "imu", "node") for label in labels]
    return header.find(*names, "address", "mac", "segment", "placement")


def clock_columns(triad: Triad, others: Sequence[Triad]) -> list[tuple[int, str]]:
    """The columns that may hold a triad's time, best first, each with its unit (empty if none is given)."""
    header, ranked = triad.header, []
    foreign = {word for other in others for word in other.sensor} - set(triad.sensor)
    for index, (name, unit) in enumerate(zip(header.names, header.units, strict=True)):
        parts = words(split_unit(name)[0])
        text = " ".join(parts)
        timed = unit_factor(unit, "s") is not None
        if any(index in other.columns for other in others):
            continue
        if not (timed or _CLOCK.search(text)) or {"delta", "dt", "zone", "duration"} & set(parts):
            continue
        quantity = _quantity(text)[0]
        spelt = (_CLOCK_WORDS.get(word, word) for word in reversed(parts))
        unit = unit if timed else next((word for word in spelt if unit_factor(word, "s")), "")
        ranked.append(
            (
                len(foreign & set(parts)),
                {triad.quantity: 0, None: 1}.get(quantity, 2),
                "sampletimefine" not in "".join(parts),
                # Where every channel has its own time column, a channel's is the one just before it.
                (triad.columns[0] - index) % len(header.names)
                if quantity or header.names.count(name) > 1
                else 0,
                index,
                unit,
            )
        )
    return [(index, unit) for *_, index, unit in sorted(ranked)]


def counter_columns(triad: Triad, others: Sequence[Triad]) -> list[int]:
    """The columns that may count a triad's packets."""
    foreign = {word for other in others for word in other.sensor} - set(triad.sensor)
    names = [words(split_unit(name)[0]) for name in triad.header.names]
    return [
        i for i, name in enumerate(names) if _COUNTER.fullmatch(" ".join(name)) and not foreign & set(name)
    ]


def _identity(sensor: Iterable[str]) -> frozenset[str]:
    return frozenset(sensor) - _FILLER


def _quantity(text: str) -> tuple[str | None, str]:
    """The quantity that spaced words name, and the words without it."""
    for quantity, pattern in _QUANTITIES.items():
        if pattern.search(text):
            return quantity, pattern.sub(" ", text)
    return None, text


def _recognise(name: str, unit: str, file_name: str) -> tuple[str, str, str, tuple[str, ...]] | None:
    """A column's quantity, axis, unit and remaining words; None if it is no axis of either instrument."""
    name, bracketed = split_unit(name)
    if len(name) > 200:
        return None
    for inner in re.finditer(r"[(\[]([^()\[\]]+)[)\]]", name):  # Acc (g) X
        if any(unit_factor(inner[1], si) for si in SI.values()):
            name, unit = name.replace(inner[0], " "), unit or inner[1]
    if not unit:  # ax_m/s/s, gyro_x_dps
        for gap in re.finditer(r"[_ ,/]+(?:in[_ ])?", name):
            ending = name[gap.end() :].lower().replace("_per_", "/").replace("per", "/").replace("_", "/")
            if any(unit_factor(ending, si) for si in SI.values()):
                name, unit = name[: gap.start()], ending
                break
    by_unit = next((quantity for quantity, si in SI.items() if unit_factor(unit, si)), None)
    if bracketed.lower() in ("x", "y", "z", "0", "1", "2", "3"):  # acc[0]
        name, unit = f"{name} {bracketed}", "" if unit == bracketed else unit
    text = re.sub(r"\b(high|low) g\b", r"\1g", " ".join(words(name)))
    text = re.sub(r"\bg ?f(?:orce)? ?(?=[xyz]\b)", "acc gforce ", text)
    if not by_unit and re.search("time|stamp", text):
        return None
    for kind, pattern in _INCREMENTS.items():
        if change := pattern.fullmatch(text):
            return kind, change[2], "", (*change[1].split(), "increments")
    quantity, text = _quantity(text)
    if quantity is None and (short := list(_SHORT.finditer(text))):
        quantity = by_unit or ("acc" if short[-1][1] == "a" else "gyr")
        if not by_unit and short[-1][1] == "g" and unit.lower() not in ("", "lsb", "counts", "raw"):
            return None
        text = f"{text[: short[-1].start()]} {short[-1][2]} {text[short[-1].end() :]}"
    rest = [_AXIS_WORDS.get(word, word) if quantity == "gyr" else word for word in text.split()]
    axes = [i for i, word in enumerate(rest) if word in "xyz" and len(word) == 1]
    if quantity is None and axes:  # a bare "x-axis (g)", or a bare "x" in Gyroscope.csv
        bare = not unit and set(rest) <= {"x", "y", "z", "axis"}
        named = [
            q for q, pattern in _QUANTITIES.items() if bare and pattern.search(" ".join(words(file_name)))
        ]
        if {"mag", "magnetometer", "magnetic", "gravity", "grav"} & set(rest):  # G is also the gauss
            return None
        quantity = by_unit or (named[0] if len(named) == 1 else None)
        if set(rest) <= {"x", "y", "z", "axis"}:
            rest += [word for word in words(file_name) if word in ("total", "linear", "uncalibrated")]
    axes = axes or [i for i, word in enumerate(rest) if word in ("0", "1", "2", "3")]
    if quantity is None or not axes or _NOT_SAMPLES & set(rest):
        return None
    if quantity == "acc" and _NOT_ACCELERATION & set(rest):
        return None
    axis = rest.pop(axes[-1])
    return quantity, axis, unit, tuple(rest)

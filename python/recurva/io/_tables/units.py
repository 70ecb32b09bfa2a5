"""Units as headers spell them."""

from __future__ import annotations

import math
import re
import unicodedata

from ..._support.geometry import GRAVITY

_DEGREE = math.pi / 180

# SI unit -> its multiples, each under the spellings that `_spelling` leaves.
_MULTIPLES = {
    "s": {
        "s sec secs second seconds": 1.0,
        "ms msec msecs millis millisecs millisecond milliseconds": 1e-3,
        "us usec micros microsec microsecs microsecond microseconds": 1e-6,
        "ns nsec nanos nanosec nanosecond nanoseconds": 1e-9,
        "min minutes": 60.0,
    },
    "m/s^2": {
        "m/s2 m/s/s m/ss ms-2 ms2 mps2 mpss m/sec2 m/sec/sec": 1.0,
        "cm/s2": 1e-2,
        "mm/s2": 1e-3,
        "ft/s2": 0.3048,
        "g gs g's gn": GRAVITY,
        "mg millig milli-g": GRAVITY / 1000,
    },
    "rad/s": {
        "rad/s radian/s rads-1 rad/sec rads/s rads radps radians/s radians/sec radians/second": 1.0,
        "mrad/s": 1e-3,
        "deg/s degs-1 deg/sec degs degps dps d/s o/s degree/s degrees/s degrees/sec degrees/second": _DEGREE,
        "mdps mdeg/s": _DEGREE / 1000,
        "rpm r/min rev/min 1/min": math.tau / 60,
        "rev/s": math.tau,
    },
    "rad": {"rad radian radians": 1.0, "deg degree degrees": _DEGREE},
    "V": {"v volt volts": 1.0, "kv": 1e3, "mv millivolts": 1e-3, "uv microvolt microvolts": 1e-6},
    "A": {"a amp amps ampere amperes": 1.0, "ka": 1e3, "ma": 1e-3},
}
_FACTORS = {
    si: {spelling: factor for spellings, factor in multiples.items() for spelling in spellings.split()}
    for si, multiples in _MULTIPLES.items()
}
_OTHERS = "% a.u. au c cm count counts degc degreescelsius gauss hpa hz kg kpa lsb m m/s mm n n/a nm no_units"
_KNOWN = {
    *_OTHERS.split(),
    "-",
    "--",
    "1",
    "pa",
    "ut",
    *(name for names in _FACTORS.values() for name in names),
}
_RATE_OR_PERIOD = re.compile(r"[\d.,]+ (?:Hz|s)")  # Delsys writes these under the names
_BRACKETED = re.compile(r"[(\[{]((?:[^()\[\]{}]|\([^()]*\))*)[)\]}]$")


def unit_factor(unit: str, si: str) -> float | None:
    """What turns a value in `unit` into one in `si`; None if `unit` is not a known multiple of it."""
    return _FACTORS[si].get(_spelling(unit))


def is_unit(cell: str) -> bool:
    return _spelling(cell) in _KNOWN or bool(_BRACKETED.match(cell) or _RATE_OR_PERIOD.fullmatch(cell))


def bare_unit(cell: str) -> str:
    """The unit that a cell in a row of units gives."""
    if _RATE_OR_PERIOD.fullmatch(cell) or not cell.strip("-"):
        return ""
    return split_unit(cell)[1] if _BRACKETED.match(cell) else cell


def cell_rate(cell: str) -> float | None:
    """The rate in Hz that a cell in a row of units gives."""
    found = re.fullmatch(r"([0-9]{1,9}(?:[.,][0-9]+)?) Hz", cell)
    return (float(found[1].replace(",", ".")) or None) if found else None


def split_unit(name: str) -> tuple[str, str]:
    """`"Acc X (g)"` as `("Acc X", "g")`. The unit is empty if the name does not end in brackets."""
    found = _BRACKETED.search(name)
    return (name[: found.start()].rstrip(), found[1].strip()) if found else (name, "")


def _spelling(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit.replace("\xba", "\xb0")).casefold()
    text = text.replace("\xb0", "deg").replace("\u03bc", "u").replace("\u2212", "-")
    return re.sub(r"[\s()\[\]{}^*\xb7]|(?<=\w)\.(?=s)", "", text)

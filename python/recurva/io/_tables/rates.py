"""The sample rates that title and settings lines give."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

from .units import unit_factor

_NUMBER = r"(\d+(?:\.\d+|,\d+(?=\s*[a-z]|\"|;|\s*$))?(?:e-\d+)?)"
_BETWEEN = r"[\s\":=,;]*"
_ALONE = r"(?<![a-z] )(?<![a-z])"  # "cutoff frequency" is no sample rate
_SAMPLE_RATE = r"(?:sampl(?:e|ing)|update|output|data|frame)[ _-]?(?:rate|freq(?:uency)?)"
_RATE_WORD = rf"(?:{_SAMPLE_RATE}|s?rate|frequency|(?<![_-])s?freq|fs|odr)"
_HERTZ = r"(k?hz|sps|samples ?(?:/|per) ?s(?:ec(?:ond)?)?)\b"
_STATEMENTS = [
    re.compile(pattern)
    for pattern in (
        rf"{_ALONE}{_RATE_WORD}[\s\"_]*(?:[(\[]?hz[)\]]?)?{_BETWEEN}{_NUMBER}[\s\",;]*(khz|hz|$)",
        rf"(?:(?:recorded|sampled|logged|acquired|captured) (?:at|@|with)|sampling(?: rate| frequency)?"
        rf"(?: of| at| is| was)?){_BETWEEN}{_NUMBER} ?{_HERTZ}",
        rf"(?<![\d.,]){_NUMBER} ?(k?hz(?= sampl(?:ing|e rate)\s*(?:rate|frequency)?\s*(?:$|[,;.)]))|sps\b)",
    )
]
_PERIOD = re.compile(
    rf"{_ALONE}(?:sampl(?:e|ing)[ _-]?(?:interval|period)|dt)[\s\"_]*(?:[(\[](\w+)[)\]])?{_BETWEEN}{_NUMBER}"
    r"[\s\",;]*(\w*)[\s\",;]*$"
)
_MENTION = re.compile(rf"(?<![\d.]){_NUMBER} ?{_HERTZ}")
_OTHER_FREQUENCY = re.compile(r"filter|pass|cut.?off|band|notch|mains|lpf|hpf|mag|baro|pressure|emg|gps")
_OTHER_KEY = re.compile(r"(?:filter|pass|cut.?off|notch|mains|heart|step|stride|baud|pwm)[_.-]$")
_CELLS = re.compile(r'"? *[,;\t|] *"?')


def stated_rates(preamble: Sequence[str]) -> set[float]:
    """The rates in Hz that lines call the sample rate, in words or by its period."""
    lines = [line.lower() for line in preamble]
    found = (match for line in lines for pattern in _STATEMENTS if (match := pattern.search(line)))
    rates = [_hertz(match) for match in found if not _OTHER_KEY.search(match.string[: match.start()])]
    for match in filter(None, map(_PERIOD.search, lines)):
        value, unit = _value(match[2]), match[1] or match[3]
        seconds = value * (unit_factor(unit, "s") or 0) if unit else value * (value < 1)
        rates += [float(f"{1 / seconds:.12g}")] if seconds and not rates else []
    return _possible(rates)


def mentioned_rates(preamble: Sequence[str]) -> set[float]:
    """Those, and any other frequency that may be one: a number of Hz, or an entry in a table of settings."""
    lines = [line.lower() for line in preamble]
    phrases = (phrase for line in lines for phrase in re.split(r"[;(]|, |(?<=hz)", line))
    found = (_MENTION.search(phrase) for phrase in phrases if not _OTHER_FREQUENCY.search(phrase))
    return stated_rates(preamble) | _possible([*map(_hertz, filter(None, found)), *_tabled(lines)])


def _tabled(lines: list[str]) -> Iterator[float]:
    """The numbers below a cell such as "frequency"."""
    column = None
    for line in lines:
        cells = _CELLS.split(line)
        heads = [k for k, cell in enumerate(cells) if re.fullmatch(rf"{_RATE_WORD}[ _(\[]*(hz)?[)\]]?", cell)]
        entry = cells[column] if column is not None and column < len(cells) else ""
        if not re.fullmatch(r"\d+(\.\d+)?", entry):
            column = heads[0] if heads else None
        elif not _OTHER_FREQUENCY.search(line):
            yield float(entry)


def _value(text: str) -> float:
    return float(text.replace(",", "."))


def _hertz(match: re.Match[str]) -> float:
    return _value(match[1]) * (1000 if match[2] == "khz" else 1)


def _possible(rates: Iterable[float]) -> set[float]:
    return {rate for rate in rates if 0 < rate < 1e12}

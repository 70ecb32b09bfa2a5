"""What `recurva eeg --lsl` shows."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from .._support.checks import Array
from ..eeg._ongoing import OngoingERD
from ._console import print_json, printable

_Reading: TypeAlias = tuple[float, Sequence[str], Array]  # seconds, channels, percent

_REDRAW, _LOG = 0.1, 0.5  # s of signal between readings on a terminal, and in a pipe
_HALF_BAR = 20  # characters for 100%


def show(chunks: Iterable[OngoingERD], duration: float, as_json: bool) -> None:
    """Bars that move on a terminal; elsewhere, a line for each reading."""
    if sys.stdout.isatty() and not as_json:
        _draw(_readings(chunks, _REDRAW, duration))
        return
    for time, channels, percent in _readings(chunks, _LOG, duration):
        values = dict(zip(channels, percent, strict=True))
        if as_json:
            print_json({"time_s": time, "erd_percent": values})
        else:
            cells = "  ".join(f"{channel} {_percent(value)}" for channel, value in values.items())
            print(f"{time:8.1f} s  {printable(cells)}", flush=True)


def _readings(chunks: Iterable[OngoingERD], period: float, duration: float) -> Iterator[_Reading]:
    """The first sample of each period, until `duration` seconds of signal have come."""
    shown = -1.0
    for chunk in chunks:
        periods = np.floor(chunk.times / period)
        for row in np.flatnonzero(np.diff(periods, prepend=shown)):
            if chunk.times[row] < duration:
                yield float(chunk.times[row]), chunk.channels, chunk.percent[row]
        shown = periods[-1]
        if chunk.times[-1] + 1.5 / chunk.rate > duration:
            return


def _draw(readings: Iterable[_Reading]) -> None:
    from rich.live import Live
    from rich.text import Text

    with Live(auto_refresh=False) as screen:
        for time, channels, percent in readings:
            names = [printable(name) for name in channels]
            width = max(10, *map(len, names))
            scale = f"{'-100% ERD':<{_HALF_BAR}}0{'ERS +100%':>{_HALF_BAR}}"
            text = Text(f"{f'{time:.1f} s':<{width + 8}}{scale}", no_wrap=True)
            for name, value in zip(names, percent, strict=True):
                length = round(np.clip(np.nan_to_num(value) / 100, -1, 1) * _HALF_BAR)
                text.append(f"\n{name:<{width}}{_percent(value)}  ")
                text.append(("█" * -length).rjust(_HALF_BAR), "blue").append("│").append("█" * length, "red")
            screen.update(text, refresh=True)


def _percent(value: float) -> str:
    return ("n/a" if np.isnan(value) else f"{value:+.0f}%").rjust(6)

"""Keeps a stream's recent events, so that a late one can be put in its place."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable
from typing import NamedTuple

from .. import _native
from .._support.checks import Array


class Event(NamedTuple):
    """A checked call of `step`, `predict` or `update`.

    Attributes:
        time: In the stream's seconds; NaN for a call without one.
        drives: Whether u leads up to `time`, and does not merely hold from then on.
        y: None where there is no update.
        sensor: None where y holds all channels.
        changed: The engine's fields that differ from the usual ones.
    """

    time: float
    drives: bool
    y: Array | None
    u: Array | None
    sensor: int | None
    changed: dict[str, Array]

    @property
    def rank(self) -> int:
        """Its place among the events of one instant, as in a batch call: the input, then the sensors."""
        return -1 if self.drives or self.u is not None else self.sensor or 0


class History:
    """The events of the last `span` seconds, each with the stream's state before it."""

    def __init__(self, span: float) -> None:
        self.span = span
        self.entries: list[tuple[Event, Array]] = []
        self.floor = -math.inf  # nothing earlier can be put in its place

    def clear(self, now: float) -> None:
        self.entries, self.floor = [], -math.inf if math.isnan(now) else now

    def insert(self, event: Event, stream: _native.engine.Stream, apply: Callable[[Event], None]) -> None:
        """Go back to the event's time, and take it and the later ones in order. After an error nothing has
        changed."""
        now = stream.time
        if event.time < max(now - self.span - 4 * math.ulp(now), self.floor):
            kept = (
                f"keeps a history of {self.span:g} s"
                if event.time < now - self.span
                else "has had its state set since"
            )
            raise ValueError(
                f"t lies {now - event.time:.6g} s before the filter's time, but the filter {kept}"
            )
        place = bisect.bisect_right(self.entries, event.time, key=lambda entry: entry[0].time)
        while place and not event.drives and _goes_before(event, self.entries[place - 1][0]):
            place -= 1
        later, present = [entry[0] for entry in self.entries[place:]], stream.snapshot()
        if later and later[0].drives and event.u is None:
            event = event._replace(drives=True, u=later[0].u)
        redone = []
        try:
            if later:
                stream.restore(self.entries[place][1])
            for each in (event, *later):
                redone.append((each, stream.snapshot() if later else present))
                apply(each)
        except BaseException:
            stream.restore(present)
            raise
        self.entries[place:] = redone
        oldest = stream.time - self.span - 4 * math.ulp(stream.time)
        del self.entries[: bisect.bisect_left(self.entries, oldest, key=lambda entry: entry[0].time)]


def _goes_before(event: Event, other: Event) -> bool:
    return event.time == other.time and event.rank < other.rank

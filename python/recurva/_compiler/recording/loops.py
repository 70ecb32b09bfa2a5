"""`while angle > pi: angle -= 2 * pi` has no last path, so its remaining turns are counted by a formula."""

from __future__ import annotations

from types import FrameType
from typing import NamedTuple

from ..program import Builder
from .facts import Facts
from .placeholder import Placeholder
from .snapshot import Snapshot

_SLOPES = {"add": (1, 1), "subtract": (1, -1), "negate": (-1,)}


class Turn(NamedTuple):
    """One arrival at a test inside a `while` loop, with all that the loop can see."""

    frame: FrameType
    offset: int
    comparison: int
    state: Snapshot


def finish(earlier: Turn, stayed: bool, now: Turn, facts: Facts) -> bool:
    """If a turn only stepped one variable toward the exit, give it its final value and return True.

    Every later turn would do the same, since nothing else has changed. The variable's placeholder was made
    during the turn, so it can be changed in place.

    Args:
        earlier: The previous decision on this path.
        stayed: Its answer.
        now: The present one.
        facts: Learns where the variable ends.
    """
    if earlier[:2] != now[:2] or now.state.has_iterator or not (change := _only_change(earlier, now)):
        return False
    old, new = change
    tape = new.tape
    name, a, b = tape[now.comparison]
    step = _step(tape, old.node, new.node)
    if step is None or name == "equal" or earlier.comparison == now.comparison:
        return False
    low, high = (a, b) if stayed else (b, a)
    gap = tape.apply("subtract", high, low)  # the loop goes on while this is positive
    slope = _slope(tape, gap, new.node)
    if slope is None or not slope * step < 0:
        return False

    turns = tape.apply("divide", gap, tape.constant(-slope * step))
    if (name == "less") == stayed:
        turns = tape.apply("negate", tape.apply("floor", tape.apply("negate", turns)))
    else:  # and once more at zero
        turns = tape.apply("add", tape.apply("floor", turns), tape.constant(1.0))
    turns = tape.apply("max", turns, tape.constant(0.0))
    limit = tape.value(a if b == new.node else b) if new.node in (a, b) else None
    new.node = tape.apply("add", new.node, tape.apply("multiply", turns, tape.constant(step)))
    if limit is not None:
        facts.bound(new.node, *sorted((limit, limit + step)))
    return True


def _only_change(earlier: Turn, now: Turn) -> tuple[Placeholder, Placeholder] | None:
    before, after = earlier.state.contents, now.state.contents
    if before.keys() != after.keys():
        return None
    changes = {}
    for address, old in before.items():
        new = after[address]
        if isinstance(old, Placeholder) and isinstance(new, Placeholder):
            if old is not new:
                changes[id(old), id(new)] = old, new
        elif repr(old) != repr(new):
            return None
    if len(changes) != 1:
        return None
    ((old, new),) = changes.values()
    return None if any(value is new for value in before.values()) else (old, new)


def _step(tape: Builder, old: int, new: int) -> float | None:
    base, offset = tape.split_offset(new)
    return offset if base == old else None


def _slope(tape: Builder, node: int, variable: int) -> int | None:
    """The derivative of a sum by one of its terms; None if the variable enters in any other way."""
    slopes: dict[int, int | None] = {variable: 1}
    for index in range(variable + 1, node + 1):
        parts = [slopes.get(argument, 0) for argument in tape.arguments(index)]
        if any(part != 0 for part in parts):
            signs = _SLOPES.get(tape[index][0])
            known = [part for part in parts if part is not None]
            is_sum = signs is not None and len(known) == len(parts)
            slopes[index] = (
                sum(s * part for s, part in zip(signs or (), known, strict=True)) if is_sum else None
            )
    return slopes.get(node, 0)

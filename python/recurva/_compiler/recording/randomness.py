"""Notices draws from the random generators that a function names, even if they seldom change its result."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Set
from types import BuiltinMethodType, MethodType
from typing import Any


def generator_states(values: Iterable[Any], names: Set[str]) -> list[object]:
    """Comparable snapshots of the generators among `values`, and among their attributes of these names."""
    states: list[object] = []
    seen: dict[int, object] = {}
    pending = list(values)
    while pending:
        value = pending.pop()
        if id(value) in seen:
            continue
        seen[id(value)] = value
        if (state := _state(value)) is not None:
            states.append(state)
        elif isinstance(value, MethodType | BuiltinMethodType):
            pending.append(value.__self__)
        elif isinstance(attributes := getattr(value, "__dict__", None), dict):
            pending += [attributes[name] for name in sorted(names & attributes.keys())]
    return states


def _state(value: Any) -> object:
    """Modules that were never imported are not imported here: they can have no generators."""
    if (standard := sys.modules.get("random")) and type(value) is standard.Random:
        return value.getstate()
    if (module := sys.modules.get("numpy.random")) and isinstance(
        value, module.Generator | module.RandomState
    ):
        state = (
            value.bit_generator.state
            if isinstance(value, module.Generator)
            else value.get_state(legacy=False)
        )
        return _comparable(state)
    return None


def _comparable(state: Any) -> object:
    if isinstance(state, dict):
        return [_comparable(item) for item in state.values()]
    return state.tobytes() if hasattr(state, "tobytes") else state

"""Notices draws from the random generators that a function names, even if they seldom change its result."""

from __future__ import annotations

import sys
from contextlib import suppress
from functools import partial
from types import BuiltinMethodType, MethodType, ModuleType
from typing import Any

from .rebinding import is_users_function, names_in


def generator_states(function: Any) -> list[object]:
    """Comparable snapshots of every generator within the function's reach."""
    states: list[object] = []
    seen: dict[int, object] = {}
    pending = [(function, frozenset[str]())]
    while pending:
        value, names = pending.pop()
        if id(value) in seen:
            continue
        seen[id(value)] = value
        if (state := _state(value)) is not None:
            states.append(state)
        elif is_users_function(value):
            names = frozenset(names_in(value.__code__))
            reached = [value.__globals__.get(name) for name in sorted(names)] + list(value.__defaults__ or ())
            for cell in value.__closure__ or ():
                with suppress(ValueError):  # a variable that is not yet assigned
                    reached.append(cell.cell_contents)
            pending += [(item, names) for item in reached]
        elif isinstance(value, MethodType | BuiltinMethodType):
            method = getattr(value, "__func__", None)
            used = (
                frozenset(names_in(method.__code__)) if method and is_users_function(method) else frozenset()
            )
            pending += [(value.__self__, used), (method, used)]
        elif isinstance(value, partial):
            pending += [(item, names) for item in (value.func, *value.args, *value.keywords.values())]
        elif isinstance(attributes := getattr(value, "__dict__", None), dict):
            if isinstance(value, ModuleType):
                del seen[id(value)]  # another function may use other names of it
            pending += [(attributes[name], names - {name}) for name in sorted(names & attributes.keys())]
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

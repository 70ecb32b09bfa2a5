"""The contents of all that a function could change, to notice side effects and to undo them."""

from __future__ import annotations

import operator
from collections import deque
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence, Set
from contextlib import suppress
from functools import cached_property
from types import CellType, FunctionType, MethodType
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .placeholder import Placeholder

#: The keys that lead to a value.
Address: TypeAlias = tuple[Any, ...]

#: Larger containers are taken for tables of constants.
LARGEST = 20_000

_NUMBERS = (int, float, np.number, np.bool_)
_ATOMS = (*_NUMBERS, Placeholder, str, bytes, type(None))
_MOST_STARTS = 8


class _Holder(NamedTuple):
    address: Address
    container: Any
    keys: Sequence[Any]
    values: Sequence[Any]


class Snapshot:
    """The containers, variables and attributes that can be reached from some roots, with what they hold.

    Args:
        roots: Where to start.
        names: The attributes that the code mentions; no others are looked at.
        is_users: Whether an object, class or function is the user's, and so is looked into.

    Attributes:
        has_iterator: Whether something was reached whose position cannot be read.
        owners: The `id` of each container, or of the array that owns its memory.
    """

    def __init__(self, roots: Iterable[Any], names: Set[str], is_users: Callable[[Any], bool]) -> None:
        self.has_iterator = False
        self.owners: set[int] = set()
        self._names = names
        self._holders: list[_Holder] = []
        seen: dict[int, Any] = {}
        pending: deque[tuple[Address, Any]] = deque([((), tuple(roots))])
        while pending:
            address, value = pending.popleft()
            if id(value) in seen:
                continue
            seen[id(value)] = value
            self.has_iterator |= isinstance(value, Iterator)
            if isinstance(value, list | tuple | dict | set | deque | np.ndarray):
                self.owners.add(id(owner(value)))
                if (value.size if isinstance(value, np.ndarray) else len(value)) > LARGEST:
                    continue
            elif not (isinstance(value, CellType | MethodType) or is_users(value)):
                continue
            keys, values = self._read(value)
            self._holders.append(_Holder(address, value, keys, values))
            pending += [
                ((*address, k), v) for k, v in zip(keys, values, strict=True) if not isinstance(v, _ATOMS)
            ]

    @cached_property
    def contents(self) -> dict[Address, Any]:
        """What each place holds: a placeholder, a number that could be replaced, or a token for the rest."""
        return {
            (*address, key): _token(value, _can_hold_anything(container))
            for address, container, keys, values in self._holders
            for key, value in zip(keys, values, strict=True)
        }

    def has_changed(self) -> bool:
        return any(map(self._differs, self._holders))

    def restore(self) -> None:
        for holder in filter(self._differs, self._holders):
            self._write(holder)

    def replace(self, addresses: Collection[Address], new: Any) -> None:
        """From now on, `restore` puts `new` at these addresses."""
        for index, (address, container, keys, values) in enumerate(self._holders if addresses else ()):
            if _can_hold_anything(container):
                pairs = zip(keys, values, strict=True)
                values = [
                    new if isinstance(v, _NUMBERS) and (*address, k) in addresses else v for k, v in pairs
                ]
                self._holders[index] = _Holder(address, container, keys, values)

    def _differs(self, holder: _Holder) -> bool:
        if isinstance(holder.container, tuple | MethodType | FunctionType):
            return False
        keys, values = self._read(holder.container)
        same = operator.eq if _is_numeric_array(holder.container) else operator.is_
        return keys != holder.keys or not all(map(same, values, holder.values))

    def _read(self, container: Any) -> tuple[Sequence[Any], Sequence[Any]]:
        values: list[Any] = []
        if isinstance(container, dict):
            return list(container), list(container.values())
        if isinstance(container, np.ndarray):
            array = np.asarray(container)
            values = [array.tobytes()] if _is_numeric_array(array) else array.ravel().tolist()
        elif isinstance(container, list | tuple | set | deque):
            values = list(container)
        elif isinstance(container, CellType):
            with suppress(ValueError):  # a variable that is not yet assigned
                values = [container.cell_contents]
        elif isinstance(container, MethodType):
            values = [container.__self__]
        elif isinstance(container, FunctionType):
            values = list(container.__closure__ or ())
        else:
            attributes = vars(container)
            keys = sorted(self._names & attributes.keys())
            return keys, [attributes[key] for key in keys]
        return range(len(values)), values

    def _write(self, holder: _Holder) -> None:
        _, container, keys, values = holder
        if _is_numeric_array(container):
            container.flat[:] = np.frombuffer(values[0], container.dtype)
        elif isinstance(container, np.ndarray):
            container.flat[:] = np.fromiter(values, object, len(values))
        elif isinstance(container, dict | set):
            container.clear()
            container.update(dict(zip(keys, values, strict=True)) if isinstance(container, dict) else values)
        elif isinstance(container, list | deque):
            container.clear()
            container.extend(values)
        elif isinstance(container, CellType):
            if values:
                container.cell_contents = values[0]
            else:
                del container.cell_contents
        else:
            kind: Any = type if isinstance(container, type) else object  # past any __setattr__ of its own
            for key in self._read(container)[0]:
                if key not in keys:
                    kind.__delattr__(container, key)
            for key, value in zip(keys, values, strict=True):
                if kind is type:
                    kind.__setattr__(container, key, value)
                else:
                    vars(container)[key] = value


class Leftovers:
    """The states in which calls leave the user's objects. A model must do the same from each of them.

    A number that differs between them, such as a counter or a latch, has too many values to try. It is
    replaced by a placeholder from an earlier call, which is refused if it reaches the result.
    """

    def __init__(self) -> None:
        self._first: Snapshot | None = None
        self._last: Snapshot | None = None
        self._unsettled: set[Address] = set()
        self._seen: set[Hashable] = set()
        self._pending: list[Snapshot] = []

    def add(self, end: Snapshot) -> None:
        if end is self._last:
            return
        self._first, self._last = self._first or end, end
        fixed = {at: value for at, value in end.contents.items() if not isinstance(value, Placeholder)}
        for at, value in fixed.items():
            first = self._first.contents.get(at, value)
            if isinstance(value, _NUMBERS) and (isinstance(first, Placeholder) or repr(first) != repr(value)):
                self._unsettled.add(at)
        state = frozenset((at, repr(value)) for at, value in fixed.items() if at not in self._unsettled)
        if state not in self._seen and len(self._seen) < _MOST_STARTS:  # a log grows without end
            self._seen.add(state)
            self._pending.append(end)

    def starts(self, leftover: Placeholder) -> Iterator[Snapshot]:
        """Each state, also those that are added meanwhile."""
        while self._pending:
            start = self._pending.pop(0)
            start.replace(self._unsettled, leftover)
            yield start


def owner(value: Any) -> Any:
    while isinstance(value, np.ndarray) and isinstance(value.base, np.ndarray):
        value = value.base
    return value


def _is_numeric_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype != object


def _can_hold_anything(container: Any) -> bool:
    return not (isinstance(container, tuple | set) or _is_numeric_array(container))


def _token(value: Any, is_replaceable: bool) -> Any:
    if isinstance(value, Placeholder) or (is_replaceable and isinstance(value, _NUMBERS)):
        return value
    if isinstance(value, list | tuple | dict | set | deque | np.ndarray):
        return type(value).__name__
    if isinstance(value, _ATOMS):
        return repr(value)
    return f"{type(value).__name__} at {id(value)}"

"""A private copy of a function and of the user's functions, classes, objects and variables that it can reach.

Recording calls a function many times, and Python offers no hook for `math.sin` or `np.zeros`. In the copy,
side effects can be undone and such names can lead to stand-ins, while the user's own modules and objects
never change and other threads see nothing. Only the attributes that the code mentions are copied.
"""

from __future__ import annotations

import abc
import builtins
import copy
import functools
import sys
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from enum import IntEnum
from functools import partial
from types import CellType, FunctionType, MemberDescriptorType, MethodType, ModuleType, SimpleNamespace
from typing import Any, Generic

import numpy as np

from .arrays import widen
from .frames import attributes_assigned_in, names_in
from .paths import BranchingTape
from .placeholder import Tape
from .refusal import is_library
from .snapshot import LARGEST, Snapshot
from .stand_ins import BUILTINS, LazyModule, NumberedTable, stand_in

_PLAIN = (int, float, str, bytes, type(None))
_CACHED = type(functools.cache(print))
_PLAIN_BASES = (object, tuple, abc.ABC, Generic, SimpleNamespace)
_NOT_COPIED = ("__dict__", "__weakref__", "__slots__", "__del__", "__init_subclass__", "_abc_impl")
_IMMUTABLE_TYPE, _HEAP_TYPE = 1 << 8, 1 << 9  # in a class's __flags__


class Level(IntEnum):
    """How much is replaced. The least that works is used, since stand-ins are not understood everywhere."""

    NOTHING = 0
    FUNCTIONS = 1  # the stand-ins, and decisions are followed
    ARRAYS = 2  # arrays of floats that exist already can take placeholders too


class _Namespace:
    """A copied module, or a function's globals or attributes."""

    def __init__(self, variables: dict[str, Any]) -> None:
        self.__dict__ = variables


class Sandbox:
    """The copy, and the tape that it writes on.

    Attributes:
        function: To call in place of the original.
        names: The global and attribute names in the user's code.
        shared: What was reached but belongs to a library, and so was not copied.
        has_changed: Whether a call was seen to have a side effect.
    """

    def __init__(self, function: Callable[..., Any], level: Level) -> None:
        self.tape = BranchingTape(self.snapshot) if level else Tape()
        self.names: set[str] = set()
        self.shared: list[Any] = []
        self.has_changed = False
        self._level = level
        self._assigned: set[str] = set()
        self._package = _package(getattr(getattr(function, "func", function), "__module__", None))
        self._copies: dict[int, tuple[Any, Any]] = {}  # holding the original keeps its id taken
        self._scopes: dict[int, tuple[dict[str, Any], dict[str, Any]]] = {}
        self._roots: list[Any] = []
        self._owners: list[tuple[Any, set[str]]] = []  # each with the attributes that are converted already
        self._later: list[Callable[[], Any]] = []
        self._own_classes: dict[type, bool] = {}
        self._builtins = vars(builtins) | BUILTINS | {"__import__": self._import} if level else vars(builtins)
        self.function = self._convert_fully(function)

    def snapshot(self, more: Iterable[Any] = ()) -> Snapshot:
        return Snapshot([tuple(more), *self._roots], self.names, self._is_users)

    def _is_users(self, value: Any) -> bool:
        if isinstance(value, FunctionType):
            return not is_library(str(value.__globals__.get("__name__")), value.__code__.co_filename)
        kind = value if isinstance(value, type) else type(value)
        if type(value) in (_Namespace, SimpleNamespace) or self._is_own_class(kind):
            return hasattr(value, "__dict__")
        # A library's object is not copied, but what the user's code assigns to it must be undone too.
        is_instance = kind is not value and _is_written_in_python(kind)
        return is_instance and not self._assigned.isdisjoint(getattr(value, "__dict__", ()))

    def _is_own(self, module: str, file: str) -> bool:
        """Neither a library nor an installed package, apart from the one that holds the model."""
        is_installed = "-packages" in file and _package(module) != self._package
        return not (is_library(module, file) or is_installed or _package(module) == "recurva")

    def _is_own_class(self, kind: type) -> bool:
        if kind not in self._own_classes:
            module = str(getattr(kind, "__module__", None))
            # Classes made by `exec` claim to be built in.
            is_own = module == "builtins" or self._is_own(module, _file(sys.modules.get(module)))
            self._own_classes[kind] = is_own and _is_written_in_python(kind)
        return self._own_classes[kind]

    def _import(self, *arguments: Any, **options: Any) -> Any:
        return self._convert_fully(builtins.__import__(*arguments, **options))

    def _convert_fully(self, value: Any) -> Any:
        """Convert it, and then the attributes that its code mentions, until no new names turn up."""
        converted = self._convert(value)
        while self._later:
            while self._later:
                self._later.pop()()
            for holder, done in self._owners:
                fresh = (self.names & vars(holder).keys()) - done
                done |= fresh
                self._later += [partial(self._convert_attribute, holder, name) for name in sorted(fresh)]
        return converted

    def _convert_attribute(self, holder: Any, name: str) -> None:
        converted = self._convert(vars(holder)[name])
        if not isinstance(holder, type):
            vars(holder)[name] = converted
        elif converted is not vars(holder)[name]:
            setattr(holder, name, converted)

    def _convert(self, value: Any) -> Any:
        if isinstance(value, _PLAIN):
            return value
        if id(value) not in self._copies:
            try:
                converted = self._copy(value)
            except (TypeError, AttributeError, LookupError):  # a class or a container with rules of its own
                converted = value
            if converted is value:
                self.shared.append(value)
                converted = stand_in(value) if self._level else value
            self._copies.setdefault(id(value), (value, converted))
            self._copies.setdefault(id(converted), (converted, converted))
            self._roots.append(converted)
        return self._copies[id(value)][1]

    def _copy(self, value: Any) -> Any:
        """What could lead back to `value` is filled in later."""
        convert, kind = self._convert, type(value)
        if kind is FunctionType:
            return self._copy_function(value) if self._is_users(value) else value
        if isinstance(value, ModuleType):
            return self._copy_module(value)
        if isinstance(value, type):
            return self._copy_class(value)
        if isinstance(value, np.ndarray):
            return self._copy_array(value)
        if isinstance(value, list | dict | set | deque):
            is_table = self._level and kind is dict and value and all(type(key) is int for key in value)
            container = NumberedTable(value) if is_table else copy.copy(value)
            if len(value) <= LARGEST:
                self._later.append(partial(self._fill, container))
            return container
        if kind is tuple:
            return tuple(map(convert, value))
        if kind is CellType:
            cell = CellType()
            with suppress(ValueError):  # a variable that is not yet assigned
                contents = value.cell_contents
                self._later.append(lambda: setattr(cell, "cell_contents", convert(contents)))
            return cell
        if kind is MethodType:
            owner = convert(value.__self__)
            is_users = owner is not value.__self__ or self._is_users(value.__func__)
            return MethodType(convert(value.__func__), owner) if is_users else value
        if kind is partial:
            return partial(
                convert(value.func),
                *convert(value.args),
                **{k: convert(v) for k, v in value.keywords.items()},
            )
        if kind in (staticmethod, classmethod):
            return kind(convert(value.__func__))
        if kind is property:
            return property(convert(value.fget), convert(value.fset), convert(value.fdel))
        if kind is functools.cached_property:
            lazy = copy.copy(value)
            lazy.func = convert(value.func)
            return lazy
        if kind is _CACHED:
            return _past_the_cache(value, convert(value.__wrapped__))
        return self._copy_object(value)

    def _fill(self, container: Any) -> None:
        if isinstance(container, dict):
            items: Any = {self._convert(key): self._convert(item) for key, item in container.items()}
        else:
            items = list(map(self._convert, container))
        with suppress(TypeError, AttributeError):  # a frozen kind
            container.clear()
            (container.update if isinstance(container, dict | set) else container.extend)(items)

    def _copy_array(self, array: Any) -> Any:
        if array.size > LARGEST:
            view = array.view()
            view.flags.writeable = False
            return view
        if isinstance(base := array.base, np.ndarray) and base.size <= LARGEST and base.dtype == array.dtype:
            whole = self._convert(base)  # so that views of one array stay so
            if type(array) is type(base) is np.ndarray and base.flags.forc and array.size:
                scale = whole.itemsize / base.itemsize
                start = array.__array_interface__["data"][0] - base.__array_interface__["data"][0]
                flat = np.asarray(whole).ravel("K")[start // base.itemsize :]
                strides = [int(stride * scale) for stride in array.strides]
                return np.lib.stride_tricks.as_strided(flat, array.shape, strides).view(type(whole))
        duplicate = array.copy("K")
        if array.dtype == object:
            self._later.append(
                lambda: setattr(duplicate, "flat", np.fromiter(map(self._convert, array.flat), object))
            )
        return widen(duplicate) if self._level == Level.ARRAYS and array.dtype != object else duplicate

    def _scope(self, variables: dict[str, Any]) -> dict[str, Any]:
        """The one copy of a module's globals."""
        if id(variables) not in self._scopes:
            self._scopes[id(variables)] = variables, {**variables, "__builtins__": self._builtins}
        return self._scopes[id(variables)][1]

    def _watch(self, holder: Any) -> Any:
        """Have the attributes converted that the user's code mentions."""
        self._owners.append((holder, {"__builtins__"}))
        self._later.append(lambda: None)
        return holder

    def _namespace(self, variables: dict[str, Any]) -> Any:
        if id(variables) not in self._copies:
            namespace = self._watch(_Namespace(self._scope(variables)))
            self._copies[id(variables)] = variables, namespace
            self._roots.append(namespace)
        return self._copies[id(variables)][1]

    def _copy_module(self, module: ModuleType) -> Any:
        name, file = module.__name__, _file(module)
        if self._is_own(name, file) and "__getattr__" not in vars(module):
            return self._namespace(vars(module))
        return (
            LazyModule(module, self._convert_fully) if self._level and not is_library(name, file) else module
        )

    def _copy_function(self, function: FunctionType) -> Any:
        code, variables = function.__code__, function.__globals__
        scope = self._scope(variables)
        cells = tuple(map(self._convert, function.__closure__ or ()))
        duplicate = FunctionType(code, scope, function.__name__, None, cells)
        names = set(names_in(code))
        if self._is_own(str(variables.get("__name__")), code.co_filename):
            self.names |= names
            self._assigned |= attributes_assigned_in(code)
            self._namespace(variables)
        else:
            used = sorted(names & scope.keys() - {"__builtins__"})
            self._later += [partial(self._convert_attribute, _Namespace(scope), name) for name in used]

        def convert_defaults() -> None:
            duplicate.__defaults__ = self._convert(function.__defaults__)
            duplicate.__kwdefaults__ = self._convert(function.__kwdefaults__)

        self._later.append(convert_defaults)
        outer = _as_helper(duplicate, self.tape) if isinstance(self.tape, BranchingTape) else duplicate
        vars(outer).update(vars(function))
        self._roots.append(self._watch(_Namespace(vars(outer))))
        return outer

    def _copy_class(self, kind: type) -> type:
        if type(kind) not in (type, abc.ABCMeta) or not self._is_own_class(kind):
            return kind
        if not all(self._is_own_class(base) or _is_plain_base(base) for base in kind.__mro__):
            return kind
        members = {k: v for k, v in vars(kind).items() if not isinstance(v, MemberDescriptorType)}
        header: dict[str, Any] = {
            name: members[name] for name in ("__module__", "__orig_bases__") if name in members
        }
        duplicate = type(kind)(kind.__name__, tuple(map(self._convert, kind.__bases__)), header)
        if hasattr(duplicate, "__del__"):  # a copy must not close what the original holds
            duplicate.__del__ = lambda self: None
        for name in members.keys() - {*_NOT_COPIED, *header}:
            setattr(duplicate, name, members[name])
            if name.startswith("__") and isinstance(members[name], FunctionType | staticmethod | classmethod):
                self._later.append(partial(self._convert_attribute, duplicate, name))
        return self._watch(duplicate)  # type: ignore[no-any-return]

    def _copy_object(self, value: Any) -> Any:
        kind = type(value)
        copied = self._convert(kind) if self._is_own_class(kind) else kind
        if copied is kind and kind is not SimpleNamespace:
            return value
        if isinstance(value, tuple):
            duplicate: Any = tuple.__new__(copied, map(self._convert, value))
        else:
            duplicate = (SimpleNamespace if isinstance(value, SimpleNamespace) else object).__new__(copied)
        for base in kind.__mro__:
            for name, member in vars(base).items():
                if isinstance(member, MemberDescriptorType) and name != "__dict__":
                    with suppress(AttributeError):  # a slot that is not yet assigned
                        if self._is_own_class(base):  # whose copy has no slots
                            vars(duplicate)[name] = member.__get__(value)
                        else:
                            member.__set__(duplicate, member.__get__(value))
        with suppress(AttributeError):
            vars(duplicate).update(object.__getattribute__(value, "__dict__"))
        return self._watch(duplicate)


def _as_helper(function: FunctionType, tape: BranchingTape) -> Callable[..., Any]:
    def helper(*arguments: Any, **options: Any) -> Any:
        call = partial(function, *arguments, **options)
        return tape.call_helper(function.__code__, call, (*arguments, *options.values()))

    return functools.update_wrapper(helper, function)


def _past_the_cache(cached: Any, function: Callable[..., Any]) -> Callable[..., Any]:
    """Only constants go through a `functools.cache`: no placeholder or copy may stay in it."""

    def call(*arguments: Any, **options: Any) -> Any:
        if all(isinstance(value, _PLAIN) for value in (*arguments, *options.values())):
            result = cached(*arguments, **options)
            return result.copy() if isinstance(result, np.ndarray | list | dict) else result
        return function(*arguments, **options)

    return call


def _is_written_in_python(kind: type) -> bool:
    return kind.__flags__ & (_HEAP_TYPE | _IMMUTABLE_TYPE) == _HEAP_TYPE


def _is_plain_base(kind: type) -> bool:
    """Whether a library's class can get one more subclass without noticing."""
    return kind in _PLAIN_BASES or (_is_written_in_python(kind) and "__init_subclass__" not in vars(kind))


def _package(module: object) -> str:
    return str(module).partition(".")[0]


def _file(module: ModuleType | None) -> str:
    return (vars(module).get("__file__") if module else None) or "<frozen"

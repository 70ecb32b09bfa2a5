"""Calls a model function on placeholders and collects what it returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NoReturn, TypeAlias

import numpy as np

from ..program import Program, TooLongError
from . import refusal
from .arrays import symbols
from .parameters import Parameters, parameter_view
from .randomness import generator_states
from .rebinding import rebound
from .refusal import Refusal
from .symbol import Symbol, Tape

Function: TypeAlias = Callable[..., Any]
Shape: TypeAlias = tuple[int, int] | None

ANY_MATRIX = (0, 0)
_ANY_SQUARE = (-1, -1)


class _BadResultError(ValueError):
    """The function ran, but did not return a vector of numbers."""


def record(
    function: Function,
    *,
    name: str,
    states: int,
    inputs: int,
    params: Mapping[str, Any],
    shape: tuple[int, int] | None = None,
) -> Program:
    """The operations of `function(x, u, p)`. It is called a second time, to see that it does the same again.

    Args:
        function: Returns a number, a sequence of them, or a row or column.
        name: What errors call the function.
        states: Length of x.
        inputs: Length of u.
        params: Numbers or arrays by name. Their entries are numbered flat, in order; the values are not kept.
        shape: For a function that returns a matrix, whose entries are then the outputs, row by row. One
            number counts as (1, 1), and (-1, -1) stands for any square matrix.

    Raises:
        RecordingError: If it works on numbers but cannot be recorded.
        ValueError: If it does not fit these sizes and parameters.
    """
    before = generator_states(function)
    try:
        program, working = trace_either_way(function, states, inputs, params, shape)
        repeats = _trace(working, states, inputs, params, shape) == program
    except Exception as error:
        raise_explained(error, function, name, states, inputs, params)
    # A generator that the first call imported has no earlier state; comparing the two calls covers it.
    after = generator_states(function)
    if not repeats or (len(after) == len(before) and after != before):
        raise Refusal(refusal.RANDOM, _definition(function)).explain(name)
    return program


def trace_either_way(
    function: Function, states: int, inputs: int, params: Mapping[str, Any], shape: Shape
) -> tuple[Program, Function]:
    """The program, and what gave it: the function as it stands, or its copy with the stand-in for numpy."""
    try:
        return _trace(function, states, inputs, params, shape), function
    except TooLongError:
        raise
    except Exception:
        copy = rebound(function.__call__ if _is_callable_object(function) else function)  # type: ignore[operator]
    return _trace(copy, states, inputs, params, shape), copy


def raise_explained(
    error: Exception, function: Function, name: str, states: int, inputs: int, params: Mapping[str, Any]
) -> NoReturn:
    """Tell a function that cannot be recorded from one that is wrong, by trying it on plain numbers."""
    if isinstance(error, Refusal):
        raise error.explain(name) from None
    place = refusal.place_of(error) or _definition(function)
    if isinstance(error, TooLongError):
        raise Refusal(f"{error}. Shorten its loops", place).explain(name) from None
    if isinstance(error, _BadResultError):
        raise ValueError(f"{name} {error}{place}") from None
    try:
        with np.errstate(all="ignore"):
            function(np.linspace(0.3, 0.7, states), np.linspace(0.3, 0.7, inputs), parameter_view(params))
    except Exception as plain_error:
        if type(plain_error) is type(error):
            if not isinstance(error, ValueError | LookupError | AttributeError | TypeError):
                raise error from None
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(
                f"{name}(x, u, p) fails with x of length {states} (the model's number of states) and u of "
                f"length {inputs}: {type(error).__name__}: {plain_error}"
                f"{refusal.place_of(plain_error) or place}"
            ) from error
    reason = f"{refusal.foreign('something that it calls')} ({type(error).__name__}: {error})"
    raise Refusal(reason, place).explain(name) from error


def _trace(function: Function, states: int, inputs: int, params: Mapping[str, Any], shape: Shape) -> Program:
    tape = Tape()
    x, u = _leaves(tape, "state", states), _leaves(tape, "input", inputs)
    p = Parameters(dict(_parameter_leaves(tape, params)))
    try:
        with np.errstate(all="ignore"):
            result = function(x, u, p)
            result = list(result) if isinstance(result, Iterator) else result
    except Exception:
        if tape.refusal is None:
            raise
    if tape.refusal is not None:
        raise tape.refusal
    try:
        return tape.finish(
            map(tape.node, _entries(result) if shape is None else _matrix_entries(result, shape))
        )
    except TypeError as error:
        raise _BadResultError(f"must return numbers: {error}") from None
    except Refusal as error:
        raise Refusal(error.reason, _definition(function)) from None


def _leaves(tape: Tape, kind: str, count: int, first: int = 0) -> Any:
    return symbols([Symbol(tape, tape.leaf(kind, first + index)) for index in range(count)])


def _parameter_leaves(tape: Tape, params: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    first = 0
    for name, value in params.items():
        shape = np.shape(value)
        leaves = _leaves(tape, "parameter", math.prod(shape), first).reshape(shape)
        leaves.flags.writeable = False
        first += leaves.size
        yield name, leaves[()]


def _entries(result: Any) -> list[Any]:
    if result is None:
        raise _BadResultError("returns None, but it must return its values; is `return` missing?")
    if isinstance(result, list | tuple) and len(result) > 1:
        parts = [np.asarray(part, dtype=object) for part in result]
        for index, part in enumerate(parts):
            if part.size != 1:
                raise _BadResultError(
                    f"returns a sequence whose entry {index} has shape {part.shape}, but each must be one "
                    "number; join vectors with np.concatenate"
                )
        return [part.item() for part in parts]
    array = np.asarray(result, dtype=object)
    if not array.size or array.size != max(array.shape, default=1):
        raise _BadResultError(f"returns shape {array.shape}, but it must return a vector")
    return list(array.flat)


def _matrix_entries(result: Any, shape: tuple[int, int]) -> list[Any]:
    if result is None:
        return _entries(result)
    array = np.asarray(result, dtype=object)
    if any(np.size(entry) != 1 for entry in array.flat):
        raise _BadResultError("returns rows of different lengths, but it must return a matrix")
    found = (1, 1) if array.size == 1 else array.shape
    is_square = len(found) == 2 and found[0] == found[1] > 0
    if shape != ANY_MATRIX and not (is_square if shape == _ANY_SQUARE else found == shape):
        wanted = "a square matrix" if shape == _ANY_SQUARE else f"a matrix of shape {shape}"
        hint = "; np.diag makes one from variances" if len(found) == 1 else ""
        raise _BadResultError(f"returns shape {array.shape}, but it must return {wanted}{hint}")
    return list(array.flat)


def _is_callable_object(function: Function) -> bool:
    return hasattr(type(function).__call__, "__code__")


def _definition(function: Function) -> str:
    code = getattr(function, "__code__", None)
    return refusal.show_line(code.co_filename, code.co_firstlineno) if code else ""

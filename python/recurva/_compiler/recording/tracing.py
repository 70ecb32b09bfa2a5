"""Calls a model function on placeholders, and explains why if that fails."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NoReturn, TypeAlias

import numpy as np

from ..program import Program, TooLongError
from . import refusal, results
from .arrays import symbols
from .parameters import NameAsNumberError, Parameters, parameter_view
from .paths import MAX_DEPTH
from .placeholder import Tape
from .randomness import generator_states
from .refusal import BadResultError, Refusal
from .sandbox import Level, Sandbox
from .snapshot import Leftovers, Snapshot
from .symbol import Symbol

Function: TypeAlias = Callable[..., Any]


def record(
    function: Function,
    *,
    name: str,
    states: int,
    inputs: int,
    params: Mapping[str, Any],
    shape: tuple[int, int] | None = None,
) -> Program:
    """The operations of `function(x, u, p)`, on all its branches.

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
    tracer = Tracer(function, name, states, inputs, params, shape)
    try:
        return tracer.trace(checked=True)
    except Exception as error:
        tracer.raise_explained(error)


@dataclass(frozen=True)
class Tracer:
    """A function, with the sizes for which it is recorded."""

    function: Function
    name: str
    states: int
    inputs: int
    params: Mapping[str, Any]
    shape: results.Shape

    def trace(self, *, checked: bool) -> Program:
        """The program, from the first kind of sandbox in which the function works.

        Args:
            checked: Whether to make sure that it does the same in every call, and on plain numbers.
        """
        is_pure = True
        for level in Level:
            sandbox = Sandbox(self.function, level)
            try:
                return self._trace(sandbox, checked)
            except (TooLongError, refusal.LimitRefusal):
                raise
            except Exception as error:
                failure, is_pure = error, is_pure and not sandbox.has_changed
        if is_pure:  # it may know its own objects from copies, as functools.singledispatch does
            sandbox = Sandbox(self.function, Level.NOTHING)
            sandbox.function = self.function
            with suppress(Exception):
                return self._trace(sandbox, checked)
        raise failure

    def raise_explained(self, error: Exception) -> NoReturn:
        """Tell a function that cannot be recorded from one that is wrong, by trying it on plain numbers."""
        name, place = self.name, refusal.place_of(error) or self._definition()
        if isinstance(error, Refusal):
            raise Refusal(error.reason, error.place or place).explain(name) from None
        if isinstance(error, TooLongError):
            raise Refusal(f"{error}. Shorten its loops", place).explain(name) from None
        if isinstance(error, BadResultError):
            raise ValueError(f"{name} {error}{place}") from None
        self._require_three_arguments()
        mistake = self._plain_error(error)
        if mistake is None and isinstance(error, RecursionError):
            raise Refusal(refusal.endless(MAX_DEPTH), place).explain(name) from None
        if mistake is None:
            reason = f"{refusal.foreign('something that it calls')} ({type(error).__name__}: {error})"
            raise Refusal(reason, place).explain(name) from error
        place = refusal.place_of(mistake) or place
        if isinstance(mistake, NameAsNumberError):
            raise TypeError(f"in {name}, {mistake}{place}") from None
        if not isinstance(mistake, ValueError | LookupError | AttributeError | TypeError):
            raise error from None
        public = next(kind for kind in type(mistake).__mro__ if not issubclass(kind, refusal.MistakeError))
        raise (TypeError if isinstance(mistake, TypeError) else ValueError)(
            f"{name}(x, u, p) fails with x of length {self.states} (the model's number of states) and u of "
            f"length {self.inputs}: {public.__name__}: {mistake}{place}"
        ) from error

    def _trace(self, sandbox: Sandbox, checked: bool) -> Program:
        tape, pristine, leftovers = sandbox.tape, sandbox.snapshot(), Leftovers()
        if "FloatingPointError" in sandbox.names:
            raise Refusal(refusal.CAUGHT, "")
        leftover = Symbol(tape, tape.constant(math.nan))  # older than any call

        def outputs(start: Snapshot) -> list[int]:
            def call() -> list[int]:
                start.restore()
                try:
                    return self._call(sandbox)
                finally:
                    sandbox.has_changed |= (has_changed := start.has_changed())
                    if checked:
                        leftovers.add(sandbox.snapshot() if has_changed else start)

            return tape.outputs(call)

        generators = generator_states(sandbox.shared, sandbox.names) if checked else []
        try:
            first = outputs(pristine)
            program = tape.program(first)
            for start in leftovers.starts(leftover):
                if (again := outputs(start)) != first:
                    tape.program(again)  # names the line, if a leftover is the cause
                    raise Refusal(refusal.MEMORY if sandbox.has_changed else refusal.RANDOM, "")
        finally:
            pristine.restore()
        if checked:
            # A generator that the first call imported has no earlier state; the second call covers it.
            after = generator_states(sandbox.shared, sandbox.names)
            if len(after) == len(generators) and after != generators:
                raise Refusal(refusal.RANDOM, "")
            plain = Sandbox(self.function, Level.NOTHING).function if sandbox.has_changed else self.function
            if not results.agrees(program, plain, self.states, self.inputs, self.params, self.shape):
                raise Refusal(refusal.DISAGREES, "")
        return program

    def _call(self, sandbox: Sandbox) -> list[int]:
        tape = sandbox.tape
        tape.call += 1
        x, u = _leaves(tape, "state", self.states), _leaves(tape, "input", self.inputs)
        p = Parameters(dict(_parameter_leaves(tape, self.params)))
        with np.errstate(all="ignore"):
            entries = results.entries(sandbox.function(x, u, p), self.shape)
        try:
            return list(map(tape.node, entries))
        except TypeError as error:
            raise BadResultError(f"must return numbers: {error}") from None

    def _plain_error(self, error: Exception) -> Exception | None:
        """The same error from plain numbers, if they give it."""
        for x, u in results.trial_points(self.states, self.inputs)[:2]:
            try:
                with np.errstate(all="ignore"):
                    Sandbox(self.function, Level.NOTHING).function(x, u, parameter_view(self.params))
            except Exception as plain_error:
                if isinstance(error, type(plain_error)) or isinstance(plain_error, NameAsNumberError):
                    return plain_error
        return error if isinstance(error, refusal.MistakeError | NameError) else None

    def _require_three_arguments(self) -> None:
        try:
            signature = inspect.signature(self.function)
        except (TypeError, ValueError):  # compiled, and without one
            return
        try:
            signature.bind("x", "u", "p")
        except TypeError:
            raise TypeError(
                f"{self.name} takes the arguments ({', '.join(signature.parameters)}), but it is called with "
                "(x, u, p): the state, the input and the parameters. Wrap it, as in "
                f"lambda x, u, p: f(x, p.dt) with params={{'dt': 0.1}}{self._definition()}"
            ) from None

    def _definition(self) -> str:
        code = getattr(self.function, "__code__", None)
        return refusal.show_line(code.co_filename, code.co_firstlineno) if code else ""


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

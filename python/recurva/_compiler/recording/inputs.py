"""Finds how many inputs a model has, by trying its functions on u of several lengths."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from ..program import Program, TooLongError
from .refusal import LimitRefusal, Refusal
from .results import ANY_MATRIX
from .tracing import Function, Tracer

_MOST = 64


def count_inputs(
    functions: Mapping[str, Function], states: int, params: Mapping[str, Any], matrices: Collection[str] = ()
) -> int:
    """The length of u that the functions, given by name, need; 0 if they ignore it.

    `matrices` names those that return a matrix.
    """
    counts = [
        (name, _count(function, name, states, params, name in matrices))
        for name, function in functions.items()
    ]
    most = max((count or 0 for _, count in counts), default=0)
    for name, count in counts:
        if count is None and not most:
            raise ValueError(f"{name} works with u of any length, so say how many there are with inputs=")
    return most


def _count(
    function: Function, name: str, states: int, params: Mapping[str, Any], is_matrix: bool
) -> int | None:
    """None if the function takes in all of u, however long."""
    errors: dict[int, Exception] = {}

    def tracer(inputs: int) -> Tracer:
        return Tracer(function, name, states, inputs, params, ANY_MATRIX if is_matrix else None)

    def attempt(inputs: int) -> Program | None:
        try:
            return tracer(inputs).trace(checked=False)
        except (Refusal, TooLongError) as error:
            # A limit may be reached only because u is longer than it is meant to be.
            if inputs <= _MOST or not isinstance(error, TooLongError | LimitRefusal):
                tracer(inputs).raise_explained(error)
        except Exception as error:
            errors[inputs] = error
        return None

    roomy = attempt(_MOST + 1)
    used = _inputs_used(roomy) if roomy else 0
    if roomy and used <= _MOST:  # indexed, or sliced up to a fixed end
        return next((count for count in range(used, _MOST + 1) if attempt(count)), _MOST + 1)

    for count in range(_MOST + 1):
        if (count or not roomy) and (program := attempt(count)):
            break
    else:
        # An error that only a few lengths reach lies beyond the use of u, so it is the one to correct.
        places = {count: _progress(error) for count, error in errors.items()}
        count = max(sorted(places), key=places.__getitem__)
        count = min(other for other, error in errors.items() if str(error) == str(errors[count]))
        tracer(count).raise_explained(errors[count])
    if roomy and len(roomy.outputs) == len(program.outputs) and states <= _MOST:
        return None
    if not roomy and _inputs_used(program) == count > 0:
        # In `x + u`, one input would broadcast, but as many as x has are meant.
        for longer in range(count + 1, min(count + states, _MOST + 1)):
            other = attempt(longer)
            if other and len(other.outputs) == len(program.outputs) and _inputs_used(other) == longer:
                return longer
    return count


def _inputs_used(program: Program) -> int:
    return max((node[1] + 1 for node in program.nodes if node[0] == "input"), default=0)


def _progress(error: Exception) -> list[int]:
    """How far each function on the stack had got; later failures compare greater."""
    offsets = []
    step = error.__traceback__
    while step:
        offsets.append(step.tb_lasti)
        step = step.tb_next
    return offsets

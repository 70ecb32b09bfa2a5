"""What a generated routine does with its values. Every read sees what was there when the routine began."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from .graph import Place, Value

#: The status of a step that is not wrong, but that the plain recursion would look at more closely.
DOUBT = "doubt"


class Write(NamedTuple):
    """Sets each place to the first lanes of its value."""

    values: Mapping[Place, Value]


class Fail(NamedTuple):
    """Where the test holds, the step is void. `status` is a name from cpp/include/recurva/status.hpp."""

    test: Value
    status: str


class When(NamedTuple):
    """A branch, on whether the test holds in any lane. So `then` must also be right where it does not.

    A value is computed in the first statement that needs it, so one that only a branch needs costs nothing
    when the other is taken.
    """

    test: Value
    then: Sequence[Statement]
    otherwise: Sequence[Statement] = ()
    rare: bool = True


class Afresh(NamedTuple):
    """A routine of its own, whose reads see what has been written so far.

    The C export runs its own function of this `name` instead, once the step is done.
    """

    routine: Routine
    name: str = ""


Statement: TypeAlias = Write | Fail | When | Afresh
Routine: TypeAlias = Sequence[Statement]


def values_of(routine: Routine, *, usual: bool = False) -> Iterator[Value]:
    """All that a routine itself writes or tests; if `usual`, without its rare branches."""
    for statement in routine:
        if isinstance(statement, Write):
            yield from statement.values.values()
        elif not isinstance(statement, Afresh):
            yield statement.test
        if isinstance(statement, When):
            yield from values_of(() if usual and statement.rare else statement.then, usual=usual)
            yield from values_of(statement.otherwise, usual=usual)

"""A generated routine as the body of a C function.

It works on copies, and changes the filter only once the whole result is known to be finite.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

from .._compiler.step.graph import TESTS, Place, Value, ancestors
from .._compiler.step.statements import DOUBT, Afresh, Fail, Routine, When, Write
from .syntax import literal

_FORMS = {
    "add": "{0} + {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "fma": "{0} * {1} + {2}",
    "select": "{0} ? {1} : {2}",
    "less": "{0} < {1}",
    "less_equal": "{0} <= {1}",
    "equal": "{0} == {1}",
    "finite": "isfinite({0}) != 0",
    "not": "!{0}",
    "and": "{0} && {1}",
    "or": "{0} || {1}",
    "abs": "CALL(fabs)({0})",
    "min": "{0} < {1} || isnan({0}) ? {0} : {1}",
    "max": "{0} > {1} || isnan({0}) ? {0} : {1}",
    "sign": "{0} > 0 ? REAL(1) : {0} < 0 ? REAL(-1) : {0}",
}
_LONGEST_UNROLLED_COPY = 12


class Body:
    """Prints one routine.

    Args:
        read: The C that reads a place.
        sizes: Of the filter's members that a routine may write; None for one that is no array.
        checked: The places whose sum is finite if the belief is.
        status: The C name of a status.
        failure: The status for a result that is not finite.
        ending: Further statements of a step that succeeds.
    """

    def __init__(
        self,
        read: Callable[[Place], str],
        sizes: Mapping[str, int | None],
        checked: Sequence[Place],
        status: Callable[[str], str],
        failure: str,
        ending: Sequence[str],
    ) -> None:
        self._read, self._sizes, self._checked = read, sizes, checked
        self._status, self._failure, self._ending = status, failure, ending
        self._copies: dict[str, None] = {}
        self._afterwards: list[str] = []
        self._count = 0

    def lines(self, routine: Routine) -> list[str]:
        lines = self._statements(routine, {}, set(), last=True)
        copies = [f"real {name}[{self._sizes[name] or 1}];" for name in self._copies]
        return copies + [f"int must_{name} = 0;" for name in self._afterwards] + lines

    def _statements(
        self, routine: Routine, names: dict[Value, str], written: set[Place], last: bool
    ) -> list[str]:
        lines: list[str] = []
        for index, statement in enumerate(routine):
            if isinstance(statement, Write):
                lines += self._write(statement, names, written)
            elif isinstance(statement, Afresh):
                self._afterwards.append(statement.name)
                lines.append(f"must_{statement.name} = 1;")
            elif statement.test.operation == "constant" and not statement.test.detail:
                if isinstance(statement, When):
                    lines += self._statements(statement.otherwise, names, written, last=False)
            elif isinstance(statement, Fail):
                if statement.status != DOUBT:
                    lines += self._compute([statement.test], names)
                    lines.append(f"if ({names[statement.test]}) return {self._status(statement.status)};")
            else:
                ends = last and index + 1 == len(routine) and bool(statement.otherwise)
                lines += self._branch(statement, names, written, ends)
                last = last and not ends
        return lines + self._commit(written) if last else lines

    def _write(self, statement: Write, names: dict[Value, str], written: set[Place]) -> list[str]:
        lines = self._compute(list(statement.values.values()), names)
        for place, value in statement.values.items():
            self._copies[place.array] = None
            lines.append(f"{place.array}[{place.start}] = {names[value]};")
            written.add(place)
        return lines

    def _branch(self, statement: When, names: dict[Value, str], written: set[Place], last: bool) -> list[str]:
        lines = self._compute([statement.test], names)
        sides = [(routine, set(written)) for routine in (statement.then, statement.otherwise)]
        then, otherwise = (self._statements(routine, dict(names), own, last) for routine, own in sides)
        if not last:
            for place in sorted(sides[0][1] ^ sides[1][1]):
                lines.append(f"{place.array}[{place.start}] = {self._read(place)};")
            written |= sides[0][1] | sides[1][1]
        lines += [f"if ({names[statement.test]}) {{", *_indented(then)]
        return lines + (["} else {", *_indented(otherwise), "}"] if otherwise else ["}"])

    def _commit(self, written: set[Place]) -> list[str]:
        lines = []
        if terms := [f"{place.array}[{place.start}]" for place in self._checked if place in written]:
            lines.append(f"if (!isfinite({' + '.join(terms)})) return {self._status(self._failure)};")
        for array, size in self._sizes.items():
            places = sorted(place for place in written if place.array == array)
            if len(places) == size and size > _LONGEST_UNROLLED_COPY:
                lines.append(f"for (int i = 0; i < {size}; ++i) filter->{array}[i] = {array}[i];")
            else:
                lines += [f"{self._read(place)} = {array}[{place.start}];" for place in places]
        if any(place.array == "P" for place in written):
            lines += [f"if (must_{name}) {name}(filter);" for name in self._afterwards]
        return [*lines, *self._ending, f"return {self._status('ok')};"]

    def _compute(self, values: Sequence[Value], names: dict[Value, str]) -> list[str]:
        lines = []
        for value in ancestors(values, names):
            name, operands = value.operation, [names[argument] for argument in value.arguments]
            if name == "constant":
                names[value] = number(value.detail)
            elif name == "read":
                names[value] = self._read(value.detail)
            elif name == "negate":
                names[value] = f"-{operands[0]}" if operands[0][0] != "-" else f"-({operands[0]})"
            else:
                self._count += 1
                names[value] = f"v{self._count}"
                form = _FORMS.get(name) or f"CALL({name})({', '.join(['{}'] * len(operands))})"
                if name == "equal" and operands[0] == operands[1]:
                    form = "!isnan({0})"
                text = form.format(*operands).replace("+ -", "- ")
                lines.append(f"const {'int' if name in TESTS else 'real'} {names[value]} = {text};")
        return lines


def number(value: float) -> str:
    if math.isfinite(value):
        return f"REAL({literal(value)})"
    return "REAL(NAN)" if math.isnan(value) else f"REAL({'-' * (value < 0)}INFINITY)"


def _indented(lines: Sequence[str]) -> list[str]:
    return [f"  {line}" for line in lines]

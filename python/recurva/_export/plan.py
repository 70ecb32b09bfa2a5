"""What a filter says about itself in order to be exported.

An application's class offers a method `_export_plan() -> Plan`, so the core need not know of it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from .._support.checks import Array

TOLERANCE_OF_DOUBLE, TOLERANCE_OF_FLOAT = "1e-9", "1e-3"
MOST_NUMBERS = 1_000_000  # in a self-check; beyond it the compiler needs gigabytes

#: The argument of `export` that holds samples for the self-check, or None to simulate them.
Samples = Mapping[str, Any] | None


class Trial(NamedTuple):
    """T samples, and the k numbers that Python found for each.

    Attributes:
        given: (T, j).
        expected: (T, k).
        labels: What the k numbers are; plain text that can stand in a C++ string.
        scales: (k,); errors count as shares of these.
        step: C++ statements that pass `const double* given` to `filter`, declare the `status` that it
            returns, and fill `double* found`.
        angles: Which of the k numbers are compared the short way round.
    """

    given: Array
    expected: Array
    labels: Sequence[str]
    scales: Array
    step: str
    angles: Sequence[int] = ()


class Plan(NamedTuple):
    """The parts of a header.

    Attributes:
        summary: One line that says what the filter is.
        usage: C++ lines that show the use of `filter`.
        headers: Those that it includes from `recurva/`.
        body: Declarations, which end with the class template `Filter<Scalar>`.
        trial: Runs the filter in Python, for the self-check.
    """

    summary: str
    usage: str
    headers: Sequence[str]
    body: str
    trial: Callable[[Samples], Trial]


def require_keys(samples: Mapping[str, Any], needed: Iterable[str], optional: Iterable[str] = ()) -> None:
    needed, optional = list(needed), list(optional)
    if not set(needed) <= set(samples) <= {*needed, *optional}:
        may = f" and may have {optional}" if optional else ""
        raise ValueError(
            f"check has the keys {list(samples)}, but for this filter it must have {needed}{may}"
        )

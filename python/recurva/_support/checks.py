"""Turns arguments into checked numbers and arrays: strict on meaning, lenient on layout."""

from __future__ import annotations

import math
import operator
import os
import re
import reprlib
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

Array: TypeAlias = "NDArray[np.float64]"


def real_array(value: object, name: str) -> Array:
    """`value` as C-ordered float64, copied only if it must be. Masked entries and None become NaN."""
    try:
        array = np.asanyarray(value)
        if array.dtype.kind == "O" and hasattr(value, "isna"):  # pandas has its own mark for absent values
            array = np.where(value.isna(), np.nan, array)
        if array.dtype.kind not in "fiubO" or value is None:
            raise TypeError("None" if value is None else f"dtype {array.dtype}")
        if isinstance(value, list | tuple) and any(hasattr(item, "_mask") for item in value):
            return np.array([real_array(item, name) for item in value])
        converted = np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{name} must be a rectangular array of real numbers ({_why_not(value, error)})") from None
    if hasattr(array, "_mask"):
        return np.where(np.ma.getmaskarray(array), np.nan, converted)
    return converted if converted.flags.aligned else converted.copy()


def _why_not(value: object, error: Exception) -> str:
    if hasattr(value, "toarray"):
        return "it is a sparse matrix; pass its .toarray()"
    if "inhomogeneous" in str(error):
        return "its entries differ in length; pad shorter series with NaN"
    if re.search("datetime|timedelta|Timestamp|Timedelta", str(error)):
        return 'it holds dates or durations; a duration divided by np.timedelta64(1, "s") is in seconds'
    if str(error).endswith(f"{type(value).__name__}'"):
        return f"it is of type {type(value).__name__}"
    return str(error)


def require_finite(array: Array, name: str, *, allow_absent: bool = False) -> Array:
    """Refuse infinities, and NaN too unless it may stand for an absent value."""
    bad = np.isinf(array) if allow_absent else ~np.isfinite(array)
    if bad.any():
        index = tuple(int(i) for i in np.argwhere(bad)[0])
        where = f"{name}[{', '.join(map(str, index))}]" if index else name
        cure = "mark an absent value with NaN" if allow_absent else "it must be finite"
        raise ValueError(f"{where} is {array[index]}; {cure}")
    return array


def frozen(array: Array) -> Array:
    """A read-only copy, so that nobody can change what an object was built from."""
    copy = array.copy()
    copy.flags.writeable = False
    return copy


def number(value: object, name: str) -> float:
    """One finite real number."""
    array = real_array(value, name)
    if array.ndim:
        raise ValueError(f"{name} has shape {array.shape}, but it must be one number")
    return float(require_finite(array, name))


def positive(value: object, name: str, *, allow_zero: bool = False) -> float:
    """One finite number above zero."""
    result = number(value, name)
    if result < 0 or (result == 0 and not allow_zero):
        raise ValueError(
            f"{name} is {result:g}, but it must be {'zero or more' if allow_zero else 'positive'}"
        )
    return result


def probability(value: object, name: str) -> float:
    """One number strictly between zero and one."""
    result = number(value, name)
    if not 0 < result < 1:
        raise ValueError(f"{name} is {result:g}, but it must lie between 0 and 1, such as 0.95")
    return result


def count(value: Any, name: str, *, least: int = 1, most: int | None = None) -> int:
    """One whole number within limits."""
    try:
        result = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} is {reprlib.repr(value)}, but it must be a whole number") from None
    if result < least or (most is not None and result > most):
        limit = f"at least {least}" if result < least else f"at most {most}"
        raise ValueError(f"{name} is {result}, but it must be {limit}")
    return result


def thread_count(threads: object) -> int:
    """The `threads` argument of the many-series calls; None means one for each available core."""
    if threads is not None:
        return count(threads, "threads", most=1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def require_memory(*shapes: tuple[int, ...], cure: str) -> None:
    """Refuse at once float64 results that could not fit in this machine's memory."""
    needed = 8 * sum(math.prod(shape) for shape in shapes)
    if needed > 2**26 and needed > (total := os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")):
        raise MemoryError(
            f"the result needs {min(needed, 10**300) / 1e9:.3g} GB, but this machine has {total / 1e9:.1f} "
            f"GB; {cure}"
        )


class Sealed:
    """Refuses to assign a public attribute that has no setter, since the assignment would have no effect."""

    def _instead_of_assigning(self, name: str) -> str:
        return f"make a new {type(self).__name__}"

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_") and not getattr(getattr(type(self), name, None), "fset", None):
            raise AttributeError(f"{name} cannot be assigned: {self._instead_of_assigning(name)}")
        super().__setattr__(name, value)

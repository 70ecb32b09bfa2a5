"""Checks the vectors, matrices and series that models and filters take. Shapes never broadcast."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .. import _native
from .checks import Array, count, real_array, require_finite

MAX_SIZE = 2048  # states, channels or inputs
MAX_STEPS = 2**62

COVARIANCES = ("Q", "Qc", "R", "P0", "P", "input_noise")


class BatchShape(NamedTuple):
    """The leading axes of a call's data: `series` is None outside the many-series calls."""

    series: int | None
    samples: int

    @property
    def axes(self) -> tuple[int, ...]:
        return (self.samples,) if self.series is None else (self.series, self.samples)


ONE_SAMPLE = BatchShape(None, 1)


def size(value: int, name: str, what: str) -> int:
    if not 1 <= value <= MAX_SIZE:
        raise ValueError(f"{name} implies {value} {what}, but a model can have from 1 to {MAX_SIZE}")
    return value


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def matrix(
    value: object,
    name: str,
    shape: tuple[int, int],
    reason: str,
    *,
    leading: int = 0,
    allow_absent: bool = False,
) -> Array:
    """A finite matrix behind at most `leading` other axes. A single row or column may be given flat.

    With `allow_absent`, rows may hold NaN; in a covariance, those with NaN on the diagonal, and their
    columns.
    """
    array = real_array(value, name)
    if array.ndim < 2 and 1 in shape and array.size == shape[0] * shape[1]:
        array = array.reshape(shape)
    if array.shape[-2:] != shape or array.ndim > 2 + leading:
        cure = _matrix_cure(array.shape, name, shape, leading)
        raise ValueError(f"{name} has shape {array.shape}, but {reason}, so {name} must be {shape}{cure}")
    if not np.isfinite(array).all():
        unknown = np.isnan(array) & allow_absent
        if name == "R" and (infinite := np.isposinf(array) & np.eye(shape[0], dtype=bool)).any():
            if not allow_absent:
                raise ValueError(
                    "R holds an infinite variance; to leave a channel out, mark it absent with NaN in y"
                )
            unknown |= infinite
        if name in COVARIANCES:
            rows = unknown.diagonal(axis1=-2, axis2=-1)
            unknown = rows[..., None] | rows[..., None, :]
        known = require_finite(np.where(unknown, 0, array), name)
        return np.where(unknown, np.nan, _covariance(known, name) if name in COVARIANCES else known)
    return _covariance(_without_rounding(array, value), name) if name in COVARIANCES else array


def side(array: Array, name: str) -> int:
    """The size that a square matrix implies."""
    if array.ndim == 3 and array.shape[0] == array.shape[1]:
        require_time_first(array, name, array.shape[1])
    return array.shape[-1] if array.ndim else 1


def require_time_first(array: Array, name: str, size: int, axis: int = 1) -> None:
    """`size` is that of the matrix's rows (axis 0) or columns (axis 1)."""
    if array.ndim == 3 and array.shape[axis] == size != array.shape[axis + 1]:
        raise ValueError(
            f"{name} has shape {array.shape}, but time comes first; pass np.moveaxis({name}, -1, 0)"
        )


def _matrix_cure(found: tuple[int, ...], name: str, shape: tuple[int, int], leading: int) -> str:
    if leading and len(found) == 3 and found[:2] == shape:
        return f"; time comes first, so pass np.moveaxis({name}, -1, 0)"
    if name in COVARIANCES and found == shape[:1]:
        return f"; for independent noises use np.diag({name})"
    if name in COVARIANCES and not found:
        return f"; for equal, independent noises use {name} * np.eye({shape[0]})"
    if leading and len(found) == 1 and shape == (1, 1):
        return f"; for several values of it use {name}[:, None, None]"
    if leading and len(found) == 2 and shape == (1, found[1]):
        return f"; for a row at each step, give it a time axis with {name}[:, None]"
    if name == "H" and len(found) == 2 and found[1] != shape[1]:
        return "; H sets the number of channels, with a row for each"
    return ""


def _without_rounding(array: Array, given: object) -> Array:
    """The nearest covariance to one from single precision, which is semi-definite only to that precision."""
    if getattr(given, "dtype", None) != np.float32:
        return array
    stack = array.reshape(-1, *array.shape[-2:])
    variances = stack.diagonal(axis1=1, axis2=2)
    if _native.engine.first_bad_covariance(stack) < 0 or variances.min() < 0:
        return array
    deviations = np.sqrt(variances)
    sizes = deviations[:, :, None] * deviations[:, None]
    values, axes = np.linalg.eigh(stack / np.where(sizes > 0, sizes, 1))
    nearest = sizes * ((axes * np.maximum(values, 0)[:, None]) @ axes.swapaxes(1, 2))
    slack = 8 * stack.shape[-1] * np.finfo(np.float32).eps * sizes
    is_close = (np.abs(nearest - stack) <= slack).all(axis=(1, 2), keepdims=True)
    return np.where(is_close, nearest, stack).reshape(array.shape)


def _covariance(array: Array, name: str) -> Array:
    stack = array.reshape(-1, *array.shape[-2:])
    index = _native.engine.first_bad_covariance(stack)
    if index < 0:
        return np.ascontiguousarray(0.5 * array + 0.5 * array.swapaxes(-1, -2))
    bad = stack[index]
    if array.ndim > 2:
        name += f"[{', '.join(map(str, np.unravel_index(index, array.shape[:-2])))}]"
    if (lowest := bad.diagonal().min()) < 0:
        cause = f"its diagonal holds the negative variance {lowest:g}"
    else:
        deviations = np.sqrt(bad.diagonal())
        skew = np.abs(0.5 * bad - 0.5 * bad.T) > 0.5e-8 * np.outer(deviations, deviations)
        if skew.any():
            i, j = np.argwhere(skew)[0]
            cause = f"entry [{i}, {j}] is {bad[i, j]:.10g} and entry [{j}, {i}] is {bad[j, i]:.10g}"
        else:
            values = np.linalg.eigvalsh(bad)
            cause = f"it is indefinite, with the eigenvalue {values[0]:.3g}"
            if -values[0] < 1e-3 * values[-1]:
                cause += "; if its entries were rounded, compute them in full, as in G @ G.T"
    raise ValueError(f"{name} must be a covariance, symmetric and positive semi-definite, but {cause}")


def vector(value: object, name: str, length: int, noun: str, *, allow_absent: bool = False) -> Array:
    """One vector; a column will do, and so will a number if the length is one."""
    array = real_array(value, name)
    if array.shape not in ((length,), (length, 1)) and not (array.ndim == 0 and length == 1):
        cure = "; mark an absent channel with NaN" if allow_absent and array.size < length else ""
        raise ValueError(
            f"{name} has shape {array.shape}, but the model has {counted(length, noun)}, so {name} must be "
            f"{(length,)}{cure}"
        )
    return require_finite(array.reshape(length), name, allow_absent=allow_absent)


def samples(value: object, name: str) -> Array:
    """As `real_array`, but None in a list marks a sample whose channels are all absent, as in `step`."""
    if isinstance(value, list | tuple) and any(item is None for item in value):
        first = next((item for item in value if item is not None), np.nan)
        absent = np.full_like(real_array(first, name), np.nan)
        value = [absent if item is None else item for item in value]
    return real_array(value, name)


def measurements(value: object, channels: int, *, many: bool, name: str = "") -> tuple[Array, BatchShape]:
    """y as (series, samples, channels). The engine itself looks for infinities."""
    name, axes = (name or "ys", "N, T") if many else ("y", "T")
    array = given = samples(value, name)
    if many and channels == 1 and array.shape[1:] == (1,) and len(array) > 1:
        raise ValueError(
            f"{name} has shape {array.shape}, which looks like one series; give one series as "
            f"{(1, *array.shape)}, or {len(array)} series of one sample as {(*array.shape, 1)}"
        )
    if channels == 1 and array.ndim == 1 + many:
        array = array[..., None]
    if array.ndim != 2 + many or array.shape[-1] != channels:
        cure = ""
        if given.shape[1 + many :] == (channels, 1):
            cure = f"; for samples that are columns, pass {name}[..., 0]"
        elif given.ndim == 3 and not many and given.shape[-1] == channels:
            cure = "; filter_many takes several series"
        elif given.ndim == 2 + many and given.shape[-2] == channels:
            cure = "; time comes before channels"
        raise ValueError(
            f"{name} has shape {given.shape}, but the model has {counted(channels, 'channel')}, "
            f"so {name} must be ({axes}, {channels}){cure}"
        )
    return (
        (array, BatchShape(len(array), array.shape[1]))
        if many
        else (array[None], BatchShape(None, len(array)))
    )


def inputs(value: object, width: int, batch: BatchShape, padding: Any = False) -> Array:
    """u as (series or 1, samples, width). In the `padding` of a shorter series, its last input holds."""
    require_inputs(value, width)
    if value is None:
        return np.empty((1, 1, 0))
    array = real_array(value, "u")
    if np.ndim(padding) and array.shape[:2] == padding.shape:
        last = np.maximum(np.minimum(np.arange(batch.samples), (~padding).sum(axis=1, keepdims=True) - 1), 0)
        array = np.where(
            padding[:, :1].reshape(-1, *[1] * (array.ndim - 1)),
            0,
            array[np.arange(len(array))[:, None], last],
        )
    require_finite(array, "u")
    for axes in ((batch.samples,), batch.axes):
        if array.shape == (*axes, width) or (width == 1 and array.shape == axes):
            return array.reshape(axes[0] if len(axes) == 2 else 1, batch.samples, width)
    wanted = " or ".join(dict.fromkeys(str((*axes, width)) for axes in ((batch.samples,), batch.axes)))
    raise ValueError(
        f"u has shape {array.shape}, but there are {counted(batch.samples, 'sample')} and the model has "
        f"{counted(width, 'input')}, so u must be {wanted}"
    )


def require_inputs(value: object, width: int) -> None:
    if value is None and width:
        raise ValueError(f"u is missing, but the model has {counted(width, 'input')}")
    if value is not None and not width and np.size(value):  # type: ignore[arg-type]
        raise ValueError("u was given, but the model has no inputs; give it B or D, or inputs=")


def listed(value: object) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def angles(value: Iterable[int], name: str, length: int) -> tuple[int, ...]:
    indices = listed(value)
    if any(isinstance(index, bool | np.bool_) for index in indices):
        raise TypeError(f"{name} must list the indices, not a mask")
    return tuple(
        sorted({count(i, f"an entry of {name}", least=-length, most=length - 1) % length for i in indices})
    )


def names(value: Iterable[str] | None, name: str, length: int) -> tuple[str, ...] | None:
    if value is None:
        return None
    if isinstance(value, set | frozenset):
        raise TypeError(f"{name} is a set, which has no order; give a list")
    given = tuple(listed(value))
    if not all(isinstance(item, str) for item in given) or not len(given) == len(set(given)) == length:
        raise ValueError(f"{name} is {given}, but it must hold {counted(length, 'different string')}")
    return given


def short_repr(result: Any) -> str:
    """A named tuple or a dataclass by the shapes of its arrays, without the fields that are not set."""
    fields = result._asdict() if hasattr(result, "_asdict") else vars(result)
    parts = (f"{name}={value.shape}" for name, value in fields.items() if hasattr(value, "shape"))
    return f"{type(result).__name__}({', '.join(parts)})"

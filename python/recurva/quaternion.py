"""Rotations as quaternions (w, x, y, z) that turn the body's frame into the world's.

Each function works inside a recorded model, is smooth at zero, and takes a leading axis of samples too. SciPy
reads them with `Rotation.from_quat(q, scalar_first=True)`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

__all__ = ["conjugate", "from_rotvec", "multiply", "rotate", "to_rotvec"]


def multiply(a: ArrayLike, b: ArrayLike) -> Any:
    """The product: the rotation b, then a. A turn b in the body's frame takes the attitude a to it."""
    (aw, ax, ay, az), (bw, bx, by, bz) = _entries(a, "a", 4), _entries(b, "b", 4)
    return _joined(
        aw * bw - ax * bx - ay * by - az * bz,
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
    )


def conjugate(q: ArrayLike) -> Any:
    """The opposite rotation."""
    w, x, y, z = _entries(q, "q", 4)
    return _joined(w, -x, -y, -z)


def rotate(q: ArrayLike, v: ArrayLike) -> Any:
    """The vector v of the body's frame, in the world's. q must have unit length."""
    (w, x, y, z), (a, b, c) = _entries(q, "q", 4), _entries(v, "v", 3)
    i, j, k = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
    return _joined(a + w * i + (y * k - z * j), b + w * j + (z * i - x * k), c + w * k + (x * j - y * i))


def from_rotvec(v: ArrayLike) -> Any:
    """The rotation about v by its length in radians."""
    x, y, z = _entries(v, "v", 3)
    square = x * x + y * y + z * z
    large = square > 1e-4  # below it, the series are exact to rounding
    angle = np.sqrt(np.where(large, square, 1.0))
    w = np.where(large, np.cos(angle / 2), 1 + square * (square / 384 - 1 / 8))
    factor = np.where(large, np.sin(angle / 2) / angle, 1 / 2 + square * (square / 3840 - 1 / 48))
    return _joined(w, factor * x, factor * y, factor * z)


def to_rotvec(q: ArrayLike) -> Any:
    """The rotation vector of at most half a turn. q need not have unit length."""
    w, x, y, z = _entries(q, "q", 4)
    square = x * x + y * y + z * z
    large = square > 1e-6 * w * w
    sine, cosine = np.sqrt(np.where(large, square, 1.0)), np.where(large, 1.0, w)
    ratio = square / (cosine * cosine)
    exact = np.where(w < 0, -2.0, 2.0) * np.arctan2(sine, np.abs(w)) / sine
    factor = np.where(large, exact, (2 + ratio * (ratio * 0.4 - 2 / 3)) / cosine)
    return _joined(factor * x, factor * y, factor * z)


def _entries(value: Any, name: str, length: int) -> list[Any]:
    array = np.asanyarray(value)
    if array.shape[-1:] != (length,):
        raise ValueError(f"{name} has shape {array.shape}, but its last axis must have length {length}")
    return [array[..., k] if array.ndim > 1 else array[k] for k in range(length)]


def _joined(*entries: Any) -> Any:
    return np.concatenate([np.reshape(entry, (*np.shape(entry), 1)) for entry in entries], axis=-1)

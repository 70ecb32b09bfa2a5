"""Quaternions (w, x, y, z) on the last axis, with numpy alone."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import Array, real_array, require_finite
from .._support.optional import require

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from scipy.spatial.transform import Rotation

FORWARD, LEFT, UP = np.eye(3)


def to_rotation(quaternion: ArrayLike) -> Rotation:
    """SciPy's `Rotation` for quaternions (w, x, y, z) of shape (4,) or (T, 4)."""
    array = real_array(quaternion, "quaternion")
    if array.ndim not in (1, 2) or array.shape[-1] != 4:
        raise ValueError(f"quaternion has shape {array.shape}, but it must be (4,) or (T, 4)")
    transform = require("scipy.spatial.transform", "to_rotation")
    rotation: Rotation = transform.Rotation.from_quat(array[..., [1, 2, 3, 0]])
    return rotation


def from_rotation(rotation: Rotation) -> Array:
    """Quaternions (w, x, y, z), of shape (4,) or (T, 4), from SciPy's `Rotation`."""
    if not hasattr(rotation, "as_quat"):
        raise TypeError(f"rotation is a {type(rotation).__name__}, but it must be a SciPy Rotation")
    return real_array(rotation.as_quat(), "rotation")[..., [3, 0, 1, 2]]


def one_quaternion(value: Any, name: str) -> Array:
    """One checked unit quaternion, from four numbers or SciPy's Rotation."""
    q = require_finite(from_rotation(value) if hasattr(value, "as_quat") else real_array(value, name), name)
    if q.shape != (4,):
        raise ValueError(f"{name} has shape {q.shape}, but it must be one quaternion (w, x, y, z)")
    length = np.linalg.norm(q)
    if abs(length - 1) > 0.02:
        raise ValueError(f"{name} has length {length:.3g}, but a rotation's quaternion has length 1")
    return q if abs(length - 1) < 1e-12 else unit(q)


def unit(vector: Array) -> Array:
    return np.asarray(vector / np.linalg.norm(vector, axis=-1, keepdims=True))


def inverse(q: Array) -> Array:
    return np.asarray(q * [1, -1, -1, -1])


def multiply(a: Array, b: Array) -> Array:
    w = a[..., :1] * b[..., :1] - np.sum(a[..., 1:] * b[..., 1:], axis=-1, keepdims=True)
    xyz = a[..., :1] * b[..., 1:] + b[..., :1] * a[..., 1:] + np.cross(a[..., 1:], b[..., 1:])
    return np.concatenate([w, xyz], axis=-1)


def rotate(q: Array, vector: Array) -> Array:
    twice = 2 * _cross(q[..., 1:], vector)
    return np.asarray(vector + q[..., :1] * twice + _cross(q[..., 1:], twice))


def _cross(a: Array, b: Array) -> Array:
    """As `np.cross`, which is slow to start."""
    out = np.empty(np.broadcast(a, b).shape)
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        out[..., i] = a[..., j] * b[..., k] - a[..., k] * b[..., j]
    return out


def about(axis: Array, angle: Array | float) -> Array:
    """The rotations by `angle` about one unit axis."""
    half = np.asarray(angle)[..., None] / 2
    return np.concatenate([np.cos(half), np.sin(half) * axis], axis=-1)


def across(up: Array) -> Array:
    """Two orthonormal rows, both at right angles to the unit vector `up`."""
    return np.asarray(np.linalg.svd(up[None])[2][1:])


def mounting_from(left: Array, up: Array) -> Array:
    """The rotation that takes `up` to z, and `left` as near to y as it can."""
    forward = unit(np.cross(left, up))
    m = np.array([forward, np.cross(up, forward), up])
    # Every row of this matrix is a multiple of the quaternion; the longest is the most precise.
    outer = np.empty((4, 4))
    outer[0, 0] = 1 + np.trace(m)
    outer[0, 1:] = outer[1:, 0] = m[2, 1] - m[1, 2], m[0, 2] - m[2, 0], m[1, 0] - m[0, 1]
    outer[1:, 1:] = m + m.T + (1 - np.trace(m)) * np.eye(3)
    return unit(outer[np.argmax(np.diag(outer))])

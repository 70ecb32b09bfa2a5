"""Gravity and angles, as every part of the package takes them."""

from __future__ import annotations

from typing import Any

import numpy as np

GRAVITY = 9.80665  # m/s^2


def wrap_angle(angle: Any) -> Any:
    """The same angle in [-pi, pi). One that is there already keeps every digit."""
    return angle - 2 * np.pi * np.floor(angle / (2 * np.pi) + 0.5)

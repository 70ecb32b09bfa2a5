"""The state of an observer saved in format 1, as today's. Both are the bytes of motor/detail/state.hpp."""

from __future__ import annotations

import numpy as np

from .._support.checks import Array
from ._motor import Motor

_PAIR = "f8", 2
_LEVELS = ["noise", "innovation_power", "peak_current", "peak_voltage", "weight", "load_trend"]
_PROGRESS = ["voltage_guessed", "started", "searching", "travel", "reverse_travel", "rejections", "rejected"]
_SHARED = [("voltage", *_PAIR), ("steady_voltage", *_PAIR), *((name, "f8") for name in _PROGRESS)]


def _hypotheses(states: int, *more: tuple[str, str, int]) -> tuple[str, np.dtype[np.void], int]:
    belief = [("mean", "f8", states), ("covariance", "f8", (states, states))]
    return "hypotheses", np.dtype([*belief, *more, ("innovation", *_PAIR), ("cost", "f8")]), 4


_FORMAT_1 = np.dtype([_hypotheses(7), *((name, "f8") for name in _LEVELS), *_SHARED])
_FORMAT_2 = np.dtype(
    [
        _hypotheses(
            12, ("operating_current", *_PAIR), ("operating_change", *_PAIR), ("operating_speed", "f8", 1)
        ),
        *((name, "f8") for name in [*_LEVELS, "emf_share", "drift", "slip"]),
        ("residual", *_PAIR),
        ("negative_sequence", *_PAIR),
        *((name, "f8") for name in ("current_power", "angle_sd", "locked", "unverified_travel")),
        *_SHARED,
        *((name, "f8") for name in ("locked_travel", "search_samples")),
    ]
)


def from_format_1(saved: Array, started: Array, motor: Motor) -> Array:
    """What format 1 did not estimate comes from `started`, an observer's state after its first sample."""
    if saved.shape != (_FORMAT_1.itemsize // 8,) or motor.inertia is None:
        raise ValueError("its state is not that of format 1")
    old, new = saved.view(_FORMAT_1)[0], started.copy().view(_FORMAT_2)
    state = new[0]
    for name in (_FORMAT_1.names or ())[1:]:
        state[name] = old[name]
    scale = np.array([1, 1, 1, 1, motor.pole_pairs / motor.inertia])  # the load was a torque
    state["load_trend"] *= scale[4]
    for before, after in zip(old["hypotheses"], state["hypotheses"], strict=True):
        after["mean"][:5] = scale * before["mean"][:5]
        after["mean"][6:8] = np.exp(before["mean"][5:].clip(-1, 1))  # resistance and flux were logarithms
        if after["covariance"].any():  # state-space LMS keeps none
            after["covariance"][:5, :5] = np.outer(scale, scale) * before["covariance"][:5, :5]
        cos, sin = np.cos(before["mean"][3]), np.sin(before["mean"][3])
        to_rotor = np.array([[cos, sin], [-sin, cos]])
        after["operating_current"], after["operating_speed"] = (
            to_rotor @ before["mean"][:2],
            before["mean"][2],
        )
        after["innovation"], after["cost"] = to_rotor @ before["innovation"], before["cost"]

    # Format 1 stayed locked at standstill; there the angle must prove itself again.
    i_alpha, i_beta, speed = old["hypotheses"][0]["mean"][:3]
    unseen_speed = 0.1 * motor.resistance * np.hypot(i_alpha, i_beta) / motor.flux + 5
    state["locked"] = not old["searching"] and abs(speed) > unseen_speed
    state["drift"] = 0 if state["locked"] else state["angle_sd"]
    return np.asarray(new.view(float))

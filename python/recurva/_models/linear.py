"""The linear Gaussian state-space model, in discrete or continuous time."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support import clock, shapes
from .._support.checks import Array, count, frozen, positive, real_array
from .._support.public import public
from .._support.shapes import MAX_SIZE, BatchShape, size
from . import arguments
from .base import ModelBase
from .description import Description, Measurement, StateSpace
from .simulation import simulator

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@public
class LinearModel(ModelBase):
    """`x[t] = F x[t-1] + B u[t] + w` with `cov(w) = Q`, and `y[t] = H x[t] + D u[t] + v` with `cov(v) = R`.

    A leading time axis makes a matrix time-varying: `F[t]`, `Q[t]` and `B[t]` lead into step t. Covariances
    may be singular. A model never changes; `replace` gives a new one.

    Args:
        F: `(n, n)`.
        H: `(m, n)`.
        Q: `(n, n)`.
        R: `(m, m)`.
        B: `(n, p)`, if inputs move the state.
        D: `(m, p)`, if inputs reach the measurement.
        state_angles: Indices of the states that are angles; they are kept in [-pi, pi).
        measurement_angles: Indices of the channels that are angles; their innovations go the short way round.
        state_names: Labelled data are read by them; plots and exported code show them.
        measurement_names: Likewise.

    Attributes:
        states: The number of states, n.
        channels: The number of measured channels, m.
        inputs: The number of inputs, p.
    """

    def __init__(
        self,
        F: ArrayLike,
        H: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        B: ArrayLike | None = None,
        D: ArrayLike | None = None,
        *,
        state_angles: Iterable[int] = (),
        measurement_angles: Iterable[int] = (),
        state_names: Iterable[str] | None = None,
        measurement_names: Iterable[str] | None = None,
    ) -> None:
        labels = {
            "state_angles": state_angles,
            "measurement_angles": measurement_angles,
            "state_names": state_names,
            "measurement_names": measurement_names,
        }
        self._load({"F": F, "H": H, "Q": Q, "R": R, "B": B, "D": D} | labels, self._format)

    @classmethod
    def continuous(
        cls,
        A: ArrayLike,
        H: ArrayLike,
        Qc: ArrayLike,
        R: ArrayLike,
        B: ArrayLike | None = None,
        D: ArrayLike | None = None,
        *,
        dt: float,
        state_angles: Iterable[int] = (),
        measurement_angles: Iterable[int] = (),
        state_names: Iterable[str] | None = None,
        measurement_names: Iterable[str] | None = None,
    ) -> LinearModel:
        """`dx/dt = A x + B u + w`, where w has the spectral density Qc and u is held over each step.

        A step of any length is exact. `dt` is the usual one in seconds, for which `F`, `B` and `Q` can be
        read. `replace` and overrides take the continuous `A`, `B` and `Qc`.
        """
        labels = {
            "state_angles": state_angles,
            "measurement_angles": measurement_angles,
            "state_names": state_names,
            "measurement_names": measurement_names,
        }
        model = object.__new__(cls)
        model._load({"A": A, "H": H, "Qc": Qc, "R": R, "B": B, "D": D, "dt": dt} | labels, cls._format)
        return model

    @classmethod
    def constant_velocity(
        cls, axes: int, *, Qc: ArrayLike, R: ArrayLike, dt: float, **labels: Any
    ) -> LinearModel:
        """Positions that are measured, followed by velocities that white acceleration drives.

        Args:
            axes: How many positions.
            Qc: The acceleration's spectral density, in m^2/s^3: one number, one for each axis, or a matrix.
            R: The variance of a measured position, likewise.
            dt: The usual step in seconds.
            labels: Angles and names, as for `continuous`.
        """
        return cls._kinematic(2, axes, Qc, R, dt, labels)

    @classmethod
    def constant_acceleration(
        cls, axes: int, *, Qc: ArrayLike, R: ArrayLike, dt: float, **labels: Any
    ) -> LinearModel:
        """As `constant_velocity`, with accelerations last, and Qc the spectral density of the jerk."""
        return cls._kinematic(3, axes, Qc, R, dt, labels)

    @classmethod
    def _kinematic(
        cls, order: int, axes: int, Qc: object, R: object, dt: float, labels: Mapping[str, Any]
    ) -> LinearModel:
        axes = count(axes, "axes", most=MAX_SIZE // order)
        noises = []
        for name, value in (("Qc", Qc), ("R", R)):
            array = real_array(value, name)
            array = np.diag(np.broadcast_to(array, axes)) if array.shape in ((), (axes,)) else array
            noises.append(shapes.matrix(array, name, (axes, axes), f"axes is {axes}"))
        n, last = order * axes, np.diag(np.arange(order) == order - 1)
        return cls.continuous(
            np.eye(n, k=axes), np.eye(axes, n), np.kron(last, noises[0]), noises[1], dt=dt, **labels
        )

    @property
    def A(self) -> Array | None:
        """The matrix of the rates; None in discrete time."""
        return self._constant("A")

    @property
    def F(self) -> Array:
        """The transition matrix."""
        return self._discrete("F")

    @property
    def Q(self) -> Array:
        """`(n, n)` or `(T, n, n)`, the covariance of the process noise."""
        return self._discrete("Q")

    @property
    def H(self) -> Array:
        """The measurement matrix."""
        return self._description.matrices["H"]

    @property
    def B(self) -> Array:
        """How inputs move the state in a step; zeros if it was not given."""
        return self._discrete("B")

    @property
    def D(self) -> Array:
        """How inputs reach the measurement; zeros if it was not given."""
        return self._description.matrices["D"]

    def __repr__(self) -> str:
        step = f", dt={self.dt}" if self.dt else ""
        return f"LinearModel(states={self.states}, channels={self.channels}, inputs={self.inputs}{step})"

    def _discrete(self, name: str) -> Array:
        model = self._description
        if model.dt is None:
            return model.matrices[name]
        length = max(
            len(value) if value.ndim == 3 else 0
            for key, value in model.matrices.items()
            if key in ("A", "B", "Qc")
        )
        engine, u = simulator(model), np.zeros(model.inputs)
        steps = [
            engine.linearize(arguments.fields(model, {}, BatchShape(None, 1), k), u, model.dt)
            for k in range(length or 1)
        ]
        values = np.array([getattr(step, name) for step in steps])
        return frozen(values if length else values[0])

    def _parts(self) -> dict[str, Any]:
        """Leaves out a B or D that was only filled in, so that `replace` can change the sizes."""
        saved: dict[str, Any] = super()._parts() | ({"dt": self.dt} if self.dt else {})
        if not self.inputs:
            return saved | {"B": None, "D": None}
        blank = [name for name in "DB" if saved[name].ndim == 2 and not saved[name].any()]
        return saved | dict.fromkeys(blank[:1])

    def _load(self, saved: dict[str, Any], version: int) -> None:
        motion, noise = ("A", "Qc") if "A" in saved else ("F", "Q")
        F, H = real_array(saved[motion], motion), real_array(saved["H"], "H")
        n = size(shapes.side(F, motion), motion, "states")
        shapes.require_time_first(H, "H", n)
        m = size(H.shape[-2] if H.ndim > 1 else H.size if n == 1 else 1, "H", "channels")
        if m > 1 and H.ndim < 3 and real_array(saved["R"], "R").size == 1:
            raise ValueError(
                f"R is one number, but H sets the number of channels, with a row for each. For {m} channels "
                f"use R * np.eye({m}); for a row at each of {m} steps, give H a time axis, as {(m, 1, n)}"
            )
        p = 0
        for name, rows in (("D", m), ("B", n)):
            if saved[name] is not None and (array := real_array(saved[name], name)).size:
                shapes.require_time_first(array, name, rows, axis=0)
                p = size(
                    array.shape[-1] if array.ndim > 1 else array.size if rows == 1 else 1, name, "inputs"
                )
        matrices = {name: saved[name] for name in (motion, "H", noise, "R")}
        matrices |= {
            name: np.zeros((rows, p)) if saved[name] is None else saved[name]
            for name, rows in (("B", n), ("D", m))
        }
        measurement = Measurement(
            None,
            m,
            declared_angles=shapes.angles(saved["measurement_angles"], "measurement_angles", m),
            names=shapes.names(saved["measurement_names"], "measurement_names", m),
        )
        model = Description(
            StateSpace(n, shapes.angles(saved["state_angles"], "state_angles", n)),
            p,
            (measurement,),
            {},
            shapes.names(saved["state_names"], "state_names", n),
            dt=positive(clock.durations(saved["dt"], "dt"), "dt") if motion == "A" else None,
        )
        self._set_up(model, matrices)

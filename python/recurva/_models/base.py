"""What linear and nonlinear models share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from .._support import shapes
from .._support.checks import Array, count, frozen, real_array, require_finite, require_memory
from .._support.geometry import wrap_angle
from .._support.public import public
from .._support.saved import Saved
from .._support.shapes import BatchShape, counted
from .engine import Engine, raise_failure

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .prior import Augmentation

Self = TypeVar("Self", bound="ModelBase")

FROM_TIMES = "for samples at times t, pass np.diff(t, prepend=t[0])"


@public
class Simulation(NamedTuple):
    """A simulated run.

    Attributes:
        states: `(T, n)`.
        measurements: `(T, m)`.
    """

    states: Array
    measurements: Array


class ModelBase(Saved):
    states: int
    channels: int
    inputs: int
    state_angles: tuple[int, ...]
    measurement_angles: tuple[int, ...]
    state_names: tuple[str, ...] | None
    measurement_names: tuple[str, ...] | None
    dt: float | None = None
    _matrices: dict[str, Array]

    @property
    def Q(self) -> Array:
        """`(n, n)` or `(T, n, n)`, the covariance of the process noise."""
        return self._matrices["Q"]

    @property
    def R(self) -> Array:
        """`(m, m)` or `(T, m, m)`, the covariance of the measurement noise."""
        return self._matrices["R"]

    def replace(self: Self, **changes: Any) -> Self:
        """A copy with some constructor arguments changed."""
        saved = self._parts()
        if unknown := [name for name in changes if name not in saved]:
            options = ", ".join(name for name in saved if not name.startswith("_"))
            raise TypeError(f"replace cannot change {unknown[0]}; it takes {options}")
        copy = object.__new__(type(self))
        copy._load(saved | changes, self._format)
        return copy

    def simulate(
        self,
        steps: int,
        x0: ArrayLike,
        u: ArrayLike | None = None,
        *,
        seed: int | np.random.Generator | None = None,
        noise: bool = True,
        dt: ArrayLike | None = None,
        **overrides: Any,
    ) -> Simulation:
        """Run the model from `x0`, the state one step before the first sample.

        Args:
            steps: The number of samples T.
            x0: `(n,)`.
            u: Inputs `(T, p)`.
            seed: For the noise; the same seed gives the same run.
            noise: False leaves out both the process and the measurement noise.
            dt: Seconds into each step, one number or `(T,)`; for continuous models.
            overrides: Matrices or `params` for this call alone.
        """
        batch = BatchShape(None, count(steps, "steps", least=0, most=shapes.MAX_STEPS))
        fields = self._fields(overrides, batch)
        fields["x0"] = shapes.vector(x0, "x0", self.states, "state")[None, None]
        data = self._drive(u, dt, batch) | {"y": np.full((1, 1, self.channels), np.nan)}
        error: Array | float = 0.0
        if noise:
            require_memory((batch.samples, 4, self.states + self.channels), cure="simulate it in parts")
            random = np.random.default_rng(seed)
            share = np.sqrt(data["dt"])[..., None] / np.sqrt(self.dt or 1)
            data["disturbance"] = share * _draw(fields["Q"], batch.samples, random)
            error = _draw(fields["R"], batch.samples, random)
        results = Engine(self, {"method": "lms"}).run(batch, data, fields, ["mean", "measurement"])
        raise_failure(results)
        measured = (results["measurement"] + error)[0]
        angles = list(self.measurement_angles)
        measured[:, angles] = wrap_angle(measured[:, angles])
        return Simulation(results["mean"][0], measured)

    def __copy__(self: Self) -> Self:
        return self

    def __deepcopy__(self: Self, memo: object) -> Self:
        return self

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a model cannot be changed; model.replace({name}=...) gives a new one")

    def _set_up(self, matrices: Mapping[str, object], labels: Mapping[str, Any], **attributes: Any) -> None:
        """Check and keep the matrices, angles and names, once `attributes` has given the sizes."""
        vars(self).update(attributes)
        checked = {name: frozen(self._matrix(name, value, leading=1)) for name, value in matrices.items()}
        lengths = {name: len(value) for name, value in checked.items() if value.ndim == 3}
        if len(set(lengths.values())) > 1:
            listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
            raise ValueError(f"the time-varying matrices must have the same number of steps, but {listed}")
        vars(self)["_matrices"] = checked
        for kind, length in (("state", self.states), ("measurement", self.channels)):
            for name, check in ((f"{kind}_angles", shapes.angles), (f"{kind}_names", shapes.names)):
                vars(self)[name] = check(labels[name], name, length)

    def _save(self) -> dict[str, Any]:
        return self._parts()

    def _parts(self) -> dict[str, Any]:
        """What `_load` builds the model from."""
        labels = ("state_angles", "measurement_angles", "state_names", "measurement_names")
        return self._matrices | {name: getattr(self, name) for name in labels}

    def _matrix(self, name: str, value: object, *, leading: int = 0) -> Array:
        sizes = {"state": self.states, "channel": self.channels, "input": self.inputs}
        rows = "channel" if name in ("H", "R", "D") else "state"
        columns = "input" if name in ("B", "D") else "channel" if name == "R" else "state"
        reason = " and ".join(counted(sizes[noun], noun) for noun in dict.fromkeys((rows, columns)))
        return shapes.matrix(
            value, name, (sizes[rows], sizes[columns]), f"the model has {reason}", leading=leading
        )

    def _require_known(self, names: Iterable[str], also: Iterable[str] = ()) -> None:
        known = [*self._matrices, *also]
        if unknown := [name for name in names if name not in known]:
            raise TypeError(f"unexpected argument {unknown[0]!r}; this call can override {', '.join(known)}")

    def _fields(
        self, overrides: Mapping[str, Any], batch: BatchShape, first: int | None = None
    ) -> dict[str, Array]:
        """The engine's matrices, each (series or 1, samples or 1, ...). With `first`, a time-varying one is
        read from that step on; otherwise its length must be the data's."""
        self._require_known(overrides)
        fields = {}
        for name, own in self._matrices.items():
            if overrides.get(name) is not None:
                fields[name] = self._override(name, overrides[name], batch)
                continue
            if own.ndim == 3 and (
                len(own) != batch.samples if first is None else len(own) < first + batch.samples
            ):
                needed = batch.samples + (first or 0)
                raise ValueError(
                    f"{name} varies over {counted(len(own), 'step')}, but this call needs {needed}"
                )
            fields[name] = own[None, None] if own.ndim == 2 else own[None, first:][:, : batch.samples]
        return fields

    def _override(self, name: str, value: object, batch: BatchShape) -> Array:
        """An override, whose leading axes are the first ones of the data."""
        array = self._matrix(name, value, leading=len(batch.axes))
        leading = array.shape[:-2]
        if leading != batch.axes[: len(leading)]:
            raise ValueError(f"{name} has shape {array.shape}, but the data's leading axes are {batch.axes}")
        if batch.series is None:
            leading = (1, *leading)
        return array.reshape(*(*leading, 1, 1)[:2], *array.shape[-2:])

    def _drive(self, u: object, dt: object, batch: BatchShape) -> dict[str, Array]:
        steps = self._time_steps(dt)
        if steps.shape not in ((), (batch.samples,), batch.axes):
            raise ValueError(
                f"dt has shape {steps.shape}, but it must be one number or {batch.axes}; {FROM_TIMES}"
            )
        return {"u": shapes.inputs(u, self.inputs, batch), "dt": np.atleast_2d(steps)}

    def _time_steps(self, dt: object) -> Array:
        if dt is None:
            return np.array(self.dt or 1.0)
        if self.dt is None:
            raise ValueError(
                "dt was given, but the model is in discrete time; only Model(rates=...) takes it"
            )
        steps = require_finite(real_array(dt, "dt"), "dt")
        if steps.size and steps.min() < 0:
            raise ValueError(f"dt holds {steps.min():g}, but time cannot run backwards")
        return steps

    def _equations(self, augmentation: Augmentation | None, scales: Array | None) -> dict[str, Any] | None:
        """What the engine evaluates; None for a linear model."""
        return None


def _draw(covariances: Array, samples: int, random: np.random.Generator) -> Array:
    """Gaussian noise (1, samples, n). Factoring the correlations keeps very different units exact."""
    deviations = np.sqrt(covariances.diagonal(axis1=-2, axis2=-1))
    safe = np.where(deviations > 0, deviations, 1)
    variances, axes = np.linalg.eigh(covariances / safe[..., None] / safe[..., None, :])
    root = (axes * np.sqrt(np.maximum(variances, 0))[..., None, :]) @ axes.swapaxes(-1, -2)
    draws = random.standard_normal((1, samples, deviations.shape[-1], 1))
    return np.asarray(deviations * (root @ draws)[..., 0])

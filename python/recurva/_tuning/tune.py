"""Fits a filter's noise and parameters to data by maximum likelihood."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._filters.kalman import GaussianFilter
from .._models.prior import Augmentation, Prior
from .._support.checks import Array, thread_count
from .._support.errors import EstimationError
from .._support.shapes import counted
from .likelihood import Likelihood
from .maximize import maximize

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Filter = TypeVar("Filter", bound=GaussianFilter)

MAX_UNKNOWNS = 200
_FORMS = ("variances", "scale", "full")
_DECADE = math.log(10)
_FARTHEST = 60 * _DECADE  # from the starting variances
_GATE_ROUNDS = 8


def tune(
    kf: Filter,
    y: ArrayLike | Mapping[str, Any] | Sequence[ArrayLike | Mapping[str, Any]],
    u: ArrayLike | Sequence[ArrayLike] | None = None,
    *,
    fit: Iterable[str] | Mapping[str, str | tuple[float | None, float | None] | None] = ("Q", "R"),
    dt: ArrayLike | Sequence[ArrayLike] | None = None,
    t: ArrayLike | Sequence[ArrayLike] | None = None,
    x0: ArrayLike | None = None,
    threads: int | None = None,
) -> Filter:
    """A new filter whose noise and parameters make the data most likely. Read them from its `model`.

    The search starts from the given model, whose variances may be many orders of magnitude off. A variance of
    zero stays zero. A filter with a gate is fitted to the measurements that the fitted gate lets through.

    Args:
        kf: A linear, extended or unscented Kalman filter.
        y: One series `(T, m)`, or trials that share the fitted values: `(N, T, m)`, or a list of series of
            any lengths. The last axis may be left out for one channel. NaN marks an absent value. A trial
            may also be a dictionary by sensor, as in `filter`.
        u: Inputs, as in `filter` or `filter_many`; a list if the trials differ in length.
        fit: "Q" (or "Qc"), "R", "input_noise" and names of the model's parameters. A dictionary also says
            how. For Q and R:
            "variances" (the default) fits each variance and keeps the correlations, "scale" fits one factor
            on the whole matrix, and "full" fits correlations too. For a parameter: bounds `(low, high)`, or
            None.
        dt: Seconds into each step, given like `u`.
        t: Their times, likewise, in place of `dt`.
        x0: `(N, n)`, if each trial has its own start. The new filter keeps the `x0` of `kf`.
        threads: By default, one for each core.

    Raises:
        EstimationError: If the filter breaks down on the data at every setting tried.

    Warns:
        RuntimeWarning: If the search ends before the likelihood has stopped rising.
    """
    if not isinstance(kf, GaussianFilter):
        raise TypeError(
            f"kf is a {type(kf).__name__}, but only a linear, extended or unscented Kalman filter has a "
            "likelihood to tune"
        )
    unknowns = _Unknowns(kf, fit)
    likelihood = Likelihood(kf, y, u, dt, t, x0, thread_count(threads))
    if (measured := likelihood.measurements()) <= len(unknowns.start):
        raise ValueError(
            f"y holds {counted(measured, 'measurement')}, too few to fit "
            f"{counted(len(unknowns.start), 'value')}"
        )

    def objective(points: Array) -> Array:
        values, usable = np.full(len(points), -np.inf), unknowns.usable(points)
        if usable.any():
            values[usable] = likelihood(*unknowns.settings(points[usable]))
        return values

    # Under a gate, rejecting everything would be likeliest, so fitting and screening take turns.
    point = unknowns.start
    for _ in range(_GATE_ROUNDS):
        point, value, settled = maximize(objective, unknowns, point)
        if not np.isfinite(value):
            raise EstimationError(
                f"the filter fails at every setting tried; as given, {likelihood.failure()}"
            )
        matrices, params = ({k: v[0] for k, v in part.items()} for part in unknowns.settings(point[None]))
        tuned = kf.replace(model=kf.model.replace(**matrices, **({"params": params} if params else {})))
        if kf._setup.settings.gate == math.inf or not likelihood.screen(tuned):
            break
    likelihood.inspect(tuned)
    if not settled or unknowns.at_limit(point):
        warnings.warn(
            "the likelihood was still rising when the search ended: the data may be free of noise, or fit "
            "names more than they can determine",
            RuntimeWarning,
            stacklevel=2,
        )
    return tuned


class _Noise:
    """A covariance as A C A', with C the given one and A a multiple of the identity, diagonal or triangular.

    The coordinates are the logarithms of factors on the variances, then the entries below A's diagonal in
    units of the standard deviations.
    """

    def __init__(self, name: str, given: Array, form: object, first: int, blocks: Any = None) -> None:
        """Entries are correlated only within the `blocks` that number them alike."""
        form = "variances" if form is None else form
        if not isinstance(form, str) or form not in _FORMS:
            raise ValueError(
                f"fit[{name!r}] is {form!r}, but it must be one of {', '.join(map(repr, _FORMS))}"
            )
        variances = np.fmax.reduce(
            given.diagonal(axis1=-2, axis2=-1).reshape(-1, given.shape[-1]), axis=0, initial=0
        )
        self._noisy = np.flatnonzero(variances)
        if not len(self._noisy):
            raise ValueError(f"{name} is zero, and zero variances stay zero; start it from a rough guess")
        self._deviations = np.sqrt(np.where(variances > 0, variances, 1))
        self._unknown = np.isnan(given)  # where a channel is absent
        self._unitless = np.nan_to_num(given) / self._deviations[:, None] / self._deviations
        self._below = tuple(
            self._noisy[side] for side in np.tril_indices(len(self._noisy) * (form == "full"), -1)
        )
        if blocks is not None:
            self._below = tuple(
                side[blocks[self._below[0]] == blocks[self._below[1]]] for side in self._below
            )
        middle = first + (1 if form == "scale" else len(self._noisy))
        self.end = middle + len(self._below[0])
        self.factors, self._mixing = list(range(first, middle)), slice(middle, self.end)

    def matrices(self, points: Array) -> Array:
        A = np.tile(np.diag(self._deviations), (len(points), 1, 1))
        A[:, self._below[0], self._below[1]] = points[:, self._mixing] * self._deviations[self._below[0]]
        A[:, self._noisy] *= np.exp(points[:, self.factors, None] / 2)
        A = A[:, None] if self._unitless.ndim == 3 else A
        return np.where(self._unknown, np.nan, A @ self._unitless @ A.swapaxes(-1, -2))


class _Unknowns:
    """What is fitted, as one vector without bounds: the noises, then the parameters."""

    def __init__(self, kf: GaussianFilter, fit: Iterable[str] | Mapping[str, Any]) -> None:
        if not isinstance(fit, Iterable):
            raise TypeError(f'fit is {fit!r}, but it must list names, such as ("Q", "R")')
        how = dict(fit) if isinstance(fit, Mapping) else dict.fromkeys([fit] if isinstance(fit, str) else fit)
        model, augmentation = kf._setup.model, kf._setup.augmentation
        noises = [name for name in (model.noise_name, "R", "input_noise") if name in model.matrices]
        if model.density and "Q" in how and "Q" not in model.params:
            how["Qc"] = how.pop("Q")
        known = [*noises, *model.params]
        if (wrong := [name for name in how if name not in known]) or not how:
            found = f"names {wrong[0]!r}" if wrong else "is empty"
            raise ValueError(f"fit {found}, but it can name {', '.join(map(repr, known))}")
        self._noises: dict[str, _Noise] = {}
        self._first_param = 0
        sensors = np.repeat(np.arange(len(model.sensors)), [sensor.channels for sensor in model.sensors])
        for name in noises:
            if name in how:
                if (
                    all(s.noise for s in model.sensors)
                    if name == "R"
                    else name == model.noise_name and model.process_noise
                ):
                    raise ValueError(
                        f"{name} is a function; leave it out of fit, and name the parameters that it uses"
                    )
                self._noises[name] = _Noise(
                    name,
                    model.matrices[name],
                    how.pop(name),
                    self._first_param,
                    sensors if name == "R" else None,
                )
                self._first_param = self._noises[name].end
        self._factors = [i for noise in self._noises.values() for i in noise.factors]
        self.start = np.zeros(self._first_param)
        self._params = None
        self._plain = np.zeros(self._first_param, bool)  # true where a coordinate has the parameter's units
        if how:
            for name in how.keys() & (augmentation.shapes if augmentation else ()):
                raise ValueError(f"fit names {name!r}, but the filter already estimates it with the state")
            self._params = Augmentation(model, {name: Prior(0, bounds=how[name]) for name in how})
            self.start = np.concatenate([self.start, self._params.start()])
            self._plain = np.concatenate([self._plain, self._params.is_free])
        if len(self.start) > MAX_UNKNOWNS:
            raise ValueError(
                f"fit asks for {len(self.start)} values, but tune takes at most {MAX_UNKNOWNS}; "
                'fit={"Q": "scale", "R": "scale"} needs two'
            )

    def settings(self, points: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        """The matrices and the parameters by name, each with a leading axis of points."""
        matrices = {name: noise.matrices(points) for name, noise in self._noises.items()}
        if not self._params:
            return matrices, {}
        return matrices, self._params.by_name(self._params.values(points[:, self._first_param :]))

    def usable(self, points: Array) -> Any:
        usable = (np.abs(points[:, : self._first_param]) <= _FARTHEST).all(axis=1)
        if self._params:
            usable &= self._params.inside(self._params.values(points[:, self._first_param :])).all(axis=1)
        return usable

    def at_limit(self, point: Array) -> bool:
        return bool((np.abs(point[self._factors]) > _FARTHEST - 2 * _DECADE).any())

    def lines(self, *, everything: bool) -> list[Callable[[Array, Array], Array]]:
        """Parameters wait for `everything`: under the wrong noise they would leap to a poor peak."""
        groups = [self._factors, *(noise.factors for noise in self._noises.values())]
        groups += [[i] for i in (*self._factors, *range(self._first_param, len(self.start) * everything))]
        lines = [partial(self._along, list(group), 1) for group in dict.fromkeys(map(tuple, groups)) if group]
        return [
            *lines,
            *(partial(self._along, [int(i)], -1) for i in np.flatnonzero(self._plain & everything)),
        ]

    def sizes(self, point: Array) -> Array:
        return np.where(self._plain & (point != 0), np.abs(point), 1)

    def _along(self, group: list[int], sign: int, point: Array, decades: Array) -> Array:
        points = np.tile(point, (len(decades), 1))
        if not self._plain[group[0]]:
            points[:, group] += _DECADE * decades[:, None]
        else:
            points[:, group] = sign * (point[group[0]] or 1) * 10 ** decades[:, None]
        return points

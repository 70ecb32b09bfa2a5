"""What `fit` returns."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import Array, count, number, require_memory
from .._support.saved import Saved
from ._arguments import scan_times
from ._events import UNNAMED, Events, as_events
from ._experiment import Experiment
from ._plots import Courses, series_figure
from ._response import DELAY, SHARED, V0, Responses, natural
from ._screening import STATUSES, UNSETTLED
from ._states import smooth

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike, NDArray

_DETERMINED = 0.5  # the share of its prior variance that the data must remove from a parameter
_BATCH = 256  # series simulated at once


class Fit(Saved):
    """The balloon model fitted to one series or to N; `fit[k]` is the fit of series k alone.

    For N series each number below is an `(N,)` array, and each course has N as its second axis. Runs follow
    one another along the first. A series that could not be fitted has NaN throughout.

    Attributes:
        conditions: The trial types, in alphabetical order.
        tr: Seconds between scans.
    """

    _format = 2

    conditions: tuple[str, ...]
    tr: float
    _experiment: Experiment
    _bold: Array
    _found: dict[str, NDArray[Any]]

    @classmethod
    def _of(cls, experiment: Experiment, bold: Array, found: dict[str, NDArray[Any]]) -> Fit:
        fit = cls()
        fit._experiment, fit._bold, fit._found = experiment, bold, found
        fit.conditions, fit.tr = tuple(experiment.conditions), experiment.tr
        return fit

    @property
    def params(self) -> dict[str, Any]:
        """The estimates by name: `epsilon` in 1/s^2 (with several conditions, `epsilon_<trial type>` for
        each), `tau_s`, `tau_f` and `tau_0` in seconds, `E0`, `V0`, and `delay` in seconds. The last two are
        estimated in all series or held in all."""
        return self._at(0.0)

    def intervals(self, level: float = 0.95) -> dict[str, tuple[Any, Any]]:
        """`(low, high)` for each parameter: the posterior interval of this probability.

        One that was held has no width.
        """
        from scipy.special import ndtri

        if not 0 < number(level, "level") < 1:
            raise ValueError(f"level is {level}, but it must lie between 0 and 1")
        low, high = (self._at(float(ndtri((1 + side * level) / 2))) for side in (-1, 1))
        return {name: (low[name], high[name]) for name in low}

    @property
    def determined(self) -> dict[str, Any]:
        """For each parameter, whether the data at least halved its prior variance. If not, the estimate says
        more about the prior than about this series."""
        return self._by_name(self._found["contraction"] >= _DETERMINED)

    @property
    def r2(self) -> Any:
        """The share of variance that `fitted` explains, once drift and confounds are taken out."""
        return self._each(self._found["r2"])

    @property
    def noise(self) -> Any:
        """The standard deviation of what is left, in percent."""
        return self._each(self._found["noise"])

    @property
    def status(self) -> Any:
        """ "ok"; "unsettled" if the passes ran out before the estimate settled; or why there is no fit:
        "flat", "empty" (too few scans present), "non-finite" or "failed" (the model broke down)."""
        return self._each(np.array(STATUSES)[self._found["status"]])

    @cached_property
    def fitted(self) -> Array:
        """`(T,)`, the response to the stimulus in percent change from rest."""
        return self._respond(self._experiment.responses(), len(self._bold))

    @cached_property
    def adjusted(self) -> Array:
        """`(T,)`, the data without baseline, drift and confounds, to compare with `fitted`."""
        fitted = self.fitted.reshape(len(self._bold), -1)
        residuals = self._bold.reshape(fitted.shape) - fitted
        noise, gaps = None, np.zeros(0, bool)
        for k in self._usable():
            absent = np.isnan(residuals[:, k])
            if noise is None or not np.array_equal(absent, gaps):
                noise, gaps = self._experiment.noise(absent), absent
            left = noise.restore(noise.clean(noise.transform(np.nan_to_num(residuals[None, None, :, k]))))
            residuals[:, k] = np.where(absent, np.nan, left[0, 0])
        return (fitted + residuals).reshape(self._bold.shape)

    @property
    def states(self) -> Array:
        """`(T, 4)`, the smoothed signal, flow, volume and deoxyhaemoglobin at each scan.

        They are worked out on first use, which takes far longer than the fit; of a whole brain, ask for
        `fit[k].states`.
        """
        return np.asarray(self._smoothed[0])

    @property
    def states_sd(self) -> Array:
        """`(T, 4)`, their standard deviations, the uncertainty of the parameters included."""
        return np.asarray(self._smoothed[1])

    def predict(self, events: Any, n_scans: int, *, times: ArrayLike | None = None) -> Array:
        """`(n_scans,)`, the response to other events in percent change from rest.

        Unless `times` says when the scans are taken, they have the TR and the start of the first run.
        """
        given, scans = as_events(events), count(n_scans, "n_scans")
        if len(self.conditions) == 1 and set(given.trial_type) == {UNNAMED}:
            given = given._replace(trial_type=[self.conditions[0]] * len(given.onset))
        if unknown := sorted(set(given.trial_type) - set(self.conditions)):
            raise ValueError(f"events has the trial type {unknown[0]!r}, but the fit knows {self.conditions}")
        require_memory((scans, len(self._found["status"]) + 100), cure="predict fewer scans or series")
        if times is None:
            times = self._experiment.times[0][0] + self.tr * np.arange(scans)
        line = self._experiment.timeline(given, scan_times(times, "times", scans, self.tr))
        return self._respond(Responses([line]), scans)

    def to_frame(self) -> pd.DataFrame:
        """A row for each series: status, r2, noise, each parameter with its 95% interval, and the names of
        those that the data did not determine."""
        import pandas as pd

        columns = {"status": self.status, "r2": self.r2, "noise": self.noise}
        params = self.params
        for name, (low, high) in self.intervals().items():
            columns |= {name: params[name], f"{name}_low": low, f"{name}_high": high}
        names, vague = np.array(list(params)), self._found["contraction"] < _DETERMINED
        vague[:, V0:] &= self._variances()[:, V0:] > 0
        columns["undetermined"] = [" ".join(names[row]) for row in vague]
        return pd.DataFrame({name: np.atleast_1d(values) for name, values in columns.items()})

    def plot(self, title: str | None = None) -> Figure:
        """The data, the fit and the hidden states; of many series, those of the one with the highest r2."""
        best = self[self._best()] if self._bold.ndim == 2 else self
        return series_figure(best._courses(), title or "Balloon model")

    def __getitem__(self, index: Any) -> Fit:
        if self._bold.ndim == 1:
            raise TypeError("this is the fit of a single series, which cannot be indexed")
        chosen = np.arange(self._bold.shape[1])[index]
        found = {name: values[np.atleast_1d(chosen)] for name, values in self._found.items()}
        return Fit._of(self._experiment, self._bold[:, chosen], found)

    def __repr__(self) -> str:
        if self._bold.ndim == 2:
            return f"Fit(series={self._bold.shape[1]}, fitted={len(self._usable())}, scans={len(self._bold)})"
        values = ", ".join(f"{name}={value:.3g}" for name, value in self.params.items())
        return f"Fit({values}, r2={self.r2:.3g})"

    def _usable(self) -> NDArray[np.intp]:
        return np.flatnonzero(self._found["status"] <= UNSETTLED)

    def _best(self) -> int:
        if not len(self._usable()):
            raise ValueError("no series could be fitted, so there is nothing to draw")
        return int(np.nanargmax(self._found["r2"]))

    def _courses(self) -> Courses:
        """Of a single series' first run."""
        symbols = {"tau_s": "τs", "tau_f": "τf", "tau_0": "τ0", "delay": "delay"}
        values = ", ".join(f"{symbol} {self.params[name]:.2g} s" for name, symbol in symbols.items())
        times, events = self._experiment.times[0], self._experiment.events[0]
        courses = (self.adjusted, self.fitted, self.states, self.states_sd)
        return Courses(f"R² {self.r2:.2f}, {values}", times, *courses, events=events)

    def _each(self, values: NDArray[Any]) -> Any:
        return values.copy() if self._bold.ndim == 2 else values[0].item()

    def _by_name(self, columns: NDArray[Any]) -> dict[str, Any]:
        efficacies = [f"epsilon_{name}" for name in self.conditions] if self.conditions[1:] else ["epsilon"]
        return dict(zip([*efficacies, *SHARED], map(self._each, columns.T), strict=True))

    def _variances(self) -> Array:
        return np.asarray(np.maximum(self._found["cov"].diagonal(axis1=1, axis2=2), 0))

    def _at(self, deviations: float) -> dict[str, Any]:
        values = natural(self._found["mean"] + deviations * np.sqrt(self._variances()))
        values[:, DELAY] += self._experiment.known_delay
        return self._by_name(values)

    def _respond(self, responses: Responses, scans: int) -> Array:
        bold, usable = np.full((scans, len(self._found["status"])), np.nan), self._usable()
        for first in range(0, len(usable), _BATCH):
            batch = usable[first : first + _BATCH]
            bold[:, batch] = responses.at_scans(self._found["mean"][batch])[0].T
        return bold.reshape(scans, *self._bold.shape[1:])

    @cached_property
    def _smoothed(self) -> Array:
        require_memory((2, *self._bold.shape, 4), cure="ask for fit[k].states")
        adjusted, responses = self.adjusted.reshape(len(self._bold), -1), self._experiment.responses()
        both = np.full((2, *adjusted.shape, 4), np.nan)
        for k in self._usable():
            mean, cov, noise = (self._found[name][k] for name in ("mean", "cov", "noise"))
            substeps = int(responses.substeps(mean[None])[0])
            both[:, :, k] = smooth(self._experiment, adjusted[:, k], mean, cov, noise, substeps)
        return both.reshape(2, *self._bold.shape, 4)

    def _save(self) -> dict[str, Any]:
        experiment = vars(self._experiment) | {"events": [tuple(run) for run in self._experiment.events]}
        return {"experiment": experiment, "bold": self._bold, "found": self._found}

    def _load(self, saved: dict[str, Any], version: int) -> None:
        fields, found = dict(saved["experiment"]), dict(saved["found"])
        fields["events"] = [Events(*run) for run in fields["events"]]
        if version == 1:  # its scans were even from zero, and each series had held or freed V0 for itself
            times = [fields["tr"] * np.arange(len(run)) for run in fields["confounds"]]
            fields |= {"times": times, "V0": "auto"}
            found["contraction"] = found.pop("learnt")
        vars(self).update(vars(Fit._of(Experiment(**fields), saved["bold"], found)))

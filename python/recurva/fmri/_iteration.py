"""The iterated Kalman update of the parameters, for a batch of series.

A joint filter that passes once keeps the errors of linearising about its early guesses. So each pass here
linearises the whole trajectory about the latest estimate, and then updates the prior with all scans at once.
Parameters are in prior standard deviations from the prior mean.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._support.checks import Array
from ._noise import WHITE, Noise
from ._response import DELAY, LONGEST_DELAY, TAU_F, TAU_S, V0, Responses, typical

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Indices = NDArray[np.int_]

# Prior standard deviations: of log tau_s, log tau_f, log tau_0, logit E0, log V0 and the delay in seconds.
_PRIOR_SD = [0.5, 0.8, 0.3, 0.3, 0.7, 3.0]
_PRIOR_CORRELATION = 0.85  # of tau_s with tau_f: a slower response has both longer
_PRIOR_FLOW = 3.0  # of an efficacy, as the peak change of flow that it causes
_FREEDOM_COST = 2.0  # log evidence that V0 or the delay must gain to be estimated rather than held

_MOST_PASSES = 40
_TOLERANCE = 0.5  # the squared length of the last step, in posterior standard deviations
_NEAR = 4.0  # likewise, of a step after which the evidence can be trusted
_LONGEST_STRIDE = 2.0
_HALVINGS = 6
_MOST_REVISIONS = 3
_NUDGE = 1e-6
_FINEST_NOISE = 1e-3  # of the series' own standard deviation; about the error of the integration
_UNSCENTED_PASSES = 2
_REACH = 3**0.5  # of the sigma points, in standard deviations; it matches a Gaussian's fourth moment
_START_FLOW = (-0.6, 2.5)  # the changes of flow that a start may have; V0 makes up the rest
_FAINT_FLOW = 0.15  # a change of flow that leaves the model linear to about 10%
_BOLD_PER_FLOW, _SATURATION = 5.2, 0.73  # a steady change of flow x gives BOLD near 5.2 x / (1 + 0.73 x)
_DELAYS = np.arange(-8.0, 8.5)  # s, tried at the start


class Posterior(NamedTuple):
    """For each series. `mean` and `cov` are on the scale of `_response`; what is held has no variance."""

    mean: Array
    cov: Array
    learnt: Array  # the share of each prior variance that the data removed
    noise: Array
    r2: Array
    converged: NDArray[np.bool_]


def estimate(bold: Array, responses: Responses, noise: Noise, method: str, delay: str | float) -> Posterior:
    """`bold` is `(series, scans)`, finite and not flat."""
    with np.errstate(invalid="ignore", over="ignore"):  # a trial that breaks down is NaN, and is turned down
        passes = _Passes(bold, responses, noise, delay)
        converged = passes.extended()
        for _ in range(_UNSCENTED_PASSES * (method == "ukf")):
            passes.unscented()
        return passes.posterior(converged)


class _Passes:
    def __init__(self, bold: Array, responses: Responses, noise: Noise, delay: str | float) -> None:
        self.responses: Responses = responses
        self.noise: Noise = noise
        self.data = noise.transform(bold)
        self.total = np.sum(noise.clean(self.data[:, None])[:, 0] ** 2, axis=1)
        self.centre: Array = typical(responses.conditions)
        peaks = np.abs(responses.unit_flows).max(axis=1)
        self.scale: Array = np.concatenate([_PRIOR_FLOW / np.where(peaks > 1e-6, peaks, 1), _PRIOR_SD])
        correlation = np.eye(len(self.scale))
        correlation[TAU_S, TAU_F] = correlation[TAU_F, TAU_S] = _PRIOR_CORRELATION
        self.prior = np.asarray(np.linalg.inv(correlation), dtype=np.float64)

        # Each row is one choice of what to estimate; the first is the plainest.
        options = {"auto": [0, 1], "free": [1]}.get(str(delay), [0])
        self.choices = np.array(
            [[1] * (len(self.scale) - 2) + [v, d] for d in options for v in (0, 1)], float
        )

        series, size = len(bold), len(self.scale)
        self.all = np.arange(series)
        self.colour, self.variance = np.full(series, WHITE), np.ones(series)
        self.z, self.cov = np.zeros((series, size)), np.zeros((series, size, size))
        self.free = np.tile(self.choices[0], (series, 1))
        delays = _DELAYS if self.choices[-1, DELAY] else np.zeros(1)
        self.table = responses.linear(delays)
        self.entry = self._start(delays)
        self.response, self.slope = self._simulate(self.z)

    def _start(self, delays: Array) -> Indices:
        """Efficacies from a linear fit, at the best of a few delays, since a gross one would trap the passes.
        Returns the index of each series' delay."""
        shapes = self.noise.clean(self.noise.transform(self.table[:, 0])) * self.scale[:TAU_S, None]
        ridge = np.eye(shapes.shape[1]) * 1e-4 * max(float(np.sum(shapes**2, axis=2).max()), 1e-9)
        overlaps = (shapes.reshape(-1, shapes.shape[2]) @ self.data[..., None]).reshape(-1, *shapes.shape[:2])
        amounts = (np.linalg.inv(shapes @ shapes.swapaxes(1, 2) + ridge) @ overlaps[..., None])[..., 0]
        left = np.maximum(
            self.total[:, None] - np.sum(amounts * overlaps, axis=2), 1e-12 * self.total[:, None]
        )
        best = np.argmin(self.noise.freedom * np.log(left) + (delays / self.scale[DELAY]) ** 2, axis=1)

        tried = np.stack([best, np.full_like(best, len(delays) // 2)], axis=1)
        residuals = self.data[:, None] - (amounts[self.all[:, None], tried, None] @ shapes[tried])[:, :, 0]
        self._identify_noise(self.all, residuals[:, 0])
        late, punctual = self.noise.products(residuals, self.colour).diagonal(axis1=1, axis2=2).T
        moved = (punctual - late) / (2 * self.variance) > 3 * _FREEDOM_COST
        entry = np.where(moved, *tried.T)
        self.z[:, :TAU_S] = amounts[self.all, entry]
        self.z[:, DELAY], self.free[moved, DELAY] = delays[entry] / self.scale[DELAY], 1

        flows = self.responses.flows(self._rows(self.z))
        low, high = (limit / (1 + _SATURATION * limit) for limit in _START_FLOW)
        usual = np.sum(flows * flows * flows, axis=1) / np.maximum(np.sum(flows * flows, axis=1), 1e-300)
        excess = np.maximum(np.maximum(flows.min(axis=1) / _START_FLOW[0], usual / high), 1)
        self.z[:, :TAU_S] /= (excess - _SATURATION * np.maximum(usual, low * excess))[:, None]
        self.z[:, V0], self.free[excess > 1, V0] = np.log(excess) / self.scale[V0], 1
        return np.asarray(entry)

    def extended(self) -> NDArray[np.bool_]:
        """Pass until each series settles, and return which did. This is the Gauss-Newton method."""
        active, revisions = self.all, np.zeros(len(self.all), int)
        faint = np.abs(self.responses.flows(self._rows(self.z))).max(axis=1) < _FAINT_FLOW
        for number in range(_MOST_PASSES):
            z, residual = self.z[active], self.data[active] - self.response[active]
            self._identify_noise(active, residual)
            slopes = self._jacobian(active) if number else self._rough_jacobian()
            information, pull = self._weigh(active, slopes, residual, z)
            target, self.cov[active], _ = _update(self.prior, information, pull, self.free[active])
            step = (target - z)[:, None]
            length = (step @ (information + self.prior) @ step.swapaxes(1, 2))[:, 0, 0]
            moving = self._descend(active, target, length > _TOLERANCE) & (length > _TOLERANCE)
            trusted = faint[active] | (number > 0)

            # Near its optimum, a series reconsiders whether to estimate V0 and the delay.
            ripe = np.flatnonzero(
                trusted & (~moving | (length < _NEAR)) & (revisions[active] < _MOST_REVISIONS)
            )
            revised = ripe[self._revise(active[ripe], information[ripe], pull[ripe])]
            revisions[active[revised]] += 1
            moving[revised] = True
            active = active[moving | ~trusted]
            if not len(active):
                break
        return np.isin(self.all, active, invert=True)

    def unscented(self) -> None:
        """Update the prior again, with the response linearised over sigma points of the posterior."""
        size = len(self.scale) + V0
        root = np.linalg.cholesky(self.cov[:, :V0, :V0] + 1e-14 * np.eye(size))
        offsets = np.zeros((len(self.all), size, len(self.scale)))
        offsets[..., :V0] = _REACH * root.swapaxes(1, 2)
        plus, minus = (self._around(self.z, sign * offsets) - self.response[:, None] for sign in (1, -1))
        odd, even = (plus - minus) / (2 * _REACH), (plus + minus) / (2 * _REACH)
        sound = np.flatnonzero(np.isfinite(even).all(axis=(1, 2)))

        # The even parts are what no line fits. They add to the noise, as would parameters with a unit prior.
        slopes = np.linalg.solve(root[sound].swapaxes(1, 2), odd[sound])
        rows = np.concatenate([slopes, self._plain_slopes(sound), even[sound]], axis=1)
        residual = (self.data - self.response - even.sum(axis=1) / _REACH)[sound]
        z, free = (
            np.pad(a[sound], ((0, 0), (0, size)), constant_values=c) for a, c in ((self.z, 0), (self.free, 1))
        )
        prior = np.eye(z.shape[1])
        prior[:-size, :-size] = self.prior
        mean, cov, _ = _update(prior, *self._weigh(sound, rows, residual, z), free)
        kept = self._move(sound, mean[:, :-size])
        self.cov[sound[kept]] = cov[kept, :-size, :-size]

    def posterior(self, converged: NDArray[np.bool_]) -> Posterior:
        left = np.sum(self.noise.clean((self.data - self.response)[:, None])[:, 0] ** 2, axis=1)
        return Posterior(
            mean=self._rows(self.z),
            cov=self.cov * self.scale * self.scale[:, None],
            learnt=self._learnt(self.all),
            noise=np.sqrt(left / self._freedom(self.all)),
            r2=1 - left / self.total,
            converged=converged,
        )

    def _rows(self, z: Array) -> Array:
        return self.centre + self.scale * z

    def _simulate(self, z: Array) -> Array:
        return self.noise.transform(self.responses.at_scans(self._rows(z), slope=True))

    def _around(self, z: Array, offsets: Array, substeps: Indices | None = None) -> Array:
        """The responses `(series, offsets, coefficients)` at each z plus each offset."""
        rows = self._rows(z[:, None] + offsets)
        bold = self.responses.at_scans(rows.reshape(-1, rows.shape[-1]), substeps)
        return self.noise.transform(bold).reshape(*rows.shape[:2], -1)

    def _plain_slopes(self, series: Indices) -> Array:
        """By V0 and by the delay, which need no simulation."""
        return np.asarray(np.stack([self.response[series], self.slope[series]], 1) * self.scale[V0:, None])

    def _jacobian(self, series: Indices) -> Array:
        z, nudges = self.z[series], _NUDGE * np.eye(len(self.scale))[:V0]
        substeps = np.repeat(self.responses.substeps(self._rows(z)), len(nudges))
        slopes = (self._around(z, nudges, substeps) - self.response[series, None]) / _NUDGE
        return np.concatenate([slopes, self._plain_slopes(series)], axis=1)

    def _rough_jacobian(self) -> Array:
        """At the start, from the linear responses that all series share. It is exact for a faint response,
        which spares most of a brain any simulation of its own, and good enough for a first step otherwise."""
        rows = self._rows(self.z)
        table = self.table[self.entry]
        by_shape = (rows[:, None, None, :TAU_S] @ table[:, 1:])[:, :, 0]
        linear = (rows[:, None, :TAU_S] @ table[:, 0]) / _BOLD_PER_FLOW
        gain = 1 / (1 + _SATURATION * np.maximum(linear, _START_FLOW[0]))
        slopes = np.concatenate([table[:, 0] * gain, by_shape[:, :2] * gain, by_shape[:, 2:]], axis=1) * gain
        slopes *= self.scale[:V0, None] * np.exp(rows[:, V0] - self.centre[V0])[:, None, None]
        return np.concatenate([self.noise.transform(slopes), self._plain_slopes(self.all)], axis=1)

    def _learnt(self, series: Indices) -> Array:
        return np.asarray(self.free[series] - self.cov[series].diagonal(axis1=1, axis2=2))

    def _freedom(self, series: Indices) -> Array:
        used = np.where(
            self.cov[series, 0, 0] > 0, self._learnt(series).sum(axis=1), self.responses.conditions
        )
        return np.asarray(np.maximum(self.noise.freedom - used, 1))

    def _identify_noise(self, series: Indices, residual: Array) -> None:
        self.colour[series], squares = self.noise.identify(residual, self.colour[series])
        self.variance[series] = np.maximum(squares, _FINEST_NOISE**2 * self.total[series]) / self._freedom(
            series
        )

    def _weigh(self, series: Indices, slopes: Array, residual: Array, z: Array) -> tuple[Array, Array]:
        """The scans' information matrix and vector, for a response that is linear about z."""
        products = self.noise.products(
            np.concatenate([slopes, residual[:, None]], axis=1), self.colour[series]
        )
        products /= self.variance[series, None, None]
        information = products[:, :-1, :-1]
        return information, products[:, :-1, -1] + (information @ z[..., None])[..., 0]

    def _cost(self, series: Indices, z: Array, response: Array) -> Array:
        squares = self.noise.products((self.data[series] - response)[:, None], self.colour[series])[:, 0, 0]
        return np.asarray(
            squares / self.variance[series] + np.sum(z[:, None] * self.prior * z[..., None], axis=(1, 2))
        )

    def _move(self, series: Indices, z: Array, limit: Array | float = np.inf) -> NDArray[np.bool_]:
        """Go to z wherever its cost is under the limit, and return where."""
        if not len(series):
            return np.zeros(0, bool)
        z, longest = z.copy(), LONGEST_DELAY / self.scale[DELAY]
        z[:, DELAY] = np.clip(z[:, DELAY], -longest, longest)
        response, slope = self._simulate(z)
        better = self._cost(series, z, response) < limit
        moved = series[better]
        self.z[moved], self.response[moved], self.slope[moved] = z[better], response[better], slope[better]
        return better

    def _descend(self, series: Indices, target: Array, far: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Go as far towards the target as lowers the cost, and return which series could. One that is not
        `far` from its target has a single try."""
        z = self.z[series]
        limit = self._cost(series, z, self.response[series]) - far * _TOLERANCE / 50
        step = target - z
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STRIDE, 1)
        moved = self._move(series, z + step, limit)
        for halvings in range(1, _HALVINGS):
            left = far & ~moved
            moved[left] = self._move(series[left], z[left] + step[left] / 2**halvings, limit[left])
        return moved

    def _revise(self, series: Indices, information: Array, pull: Array) -> NDArray[np.bool_]:
        """Take up the choice with the greatest evidence, and return for which series it is a new one."""
        targets, _, evidence = _update(self.prior, information[:, None], pull[:, None], self.choices)
        best = np.argmax(evidence - _FREEDOM_COST * self.choices.sum(axis=1), axis=1)
        free, targets = self.choices[best], targets[np.arange(len(best)), best]
        changed = (free != self.free[series]).any(axis=1)

        # What is held from now on must return to its prior mean at once; what is freed can wait for a pass.
        held = (free < self.free[series]).any(axis=1)
        changed[held] = self._move(series[held], targets[held])
        self.free[series[changed]] = free[changed]
        return np.asarray(changed)


def _update(prior: Array, information: Array, pull: Array, free: Array) -> tuple[Array, Array, Array]:
    """Kalman's update in information form, with the prior at zero: mean, covariance and log evidence."""
    pairs = free[..., None] * free[..., None, :]
    precision = information * pairs + prior
    cov = np.linalg.inv(precision) * pairs
    mean = (cov @ pull[..., None])[..., 0]
    return mean, cov, 0.5 * (np.sum(mean * pull, axis=-1) - np.linalg.slogdet(precision)[1])

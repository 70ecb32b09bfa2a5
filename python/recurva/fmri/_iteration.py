"""The iterated Kalman update of the parameters, for a batch of series.

A joint filter that passes once keeps the errors of linearising about its early guesses. So each pass here
linearises the whole trajectory about the latest estimate, and then updates the prior with all scans at once.
Parameters, z, are in prior standard deviations from the prior mean.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._support.checks import Array
from ._balloon import TYPICAL
from ._noise import WHITE, Noise
from ._response import DELAY, LONGEST_DELAY, TAU_F, TAU_S, V0, Responses, typical
from ._sigma_points import sigma_points

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Indices = NDArray[np.int_]

# Prior standard deviations: of log tau_s, log tau_f, log tau_0, logit E0, log V0 and the delay in seconds.
PRIOR_SD = np.array([0.5, 0.8, 0.3, 0.3, 0.7, 3.0])
_PRIOR_CORRELATION = 0.85  # of tau_s with tau_f: a slower response has both longer
_PRIOR_FLOW = 3.0  # of an efficacy, as the peak change of flow that it causes

START_DELAYS = np.arange(-8.0, 8.5)  # s
_START_GAIN = 6.0  # log-likelihood that another delay must gain to be the start in place of none
_START_FLOW = (-0.6, 2.5)  # the changes of flow that a start may have; a free V0 makes up the rest
_BOLD_PER_FLOW, _SATURATION = 5.2, 0.73  # a steady change of flow x gives BOLD near 5.2 x / (1 + 0.73 x)
_LINEAR_FLOW = 0.15  # a change of flow that leaves the model linear to about 10%

_MOST_PASSES = 40
_UNSCENTED_PASSES = 2
_TOLERANCE = 0.5  # the squared length of the last step, in posterior standard deviations
_TRUST_RADIUS = 2.0  # the longest step of any one parameter
_HALVINGS = 6
_DIFFERENCE = 1e-6  # the step of the finite differences
_NOISE_FLOOR = 1e-3  # of the series' own standard deviation; about the error of the integration


class Posterior(NamedTuple):
    """For each series. `mean` and `cov` are on the scale of `_response`; what is held has no variance."""

    mean: Array
    cov: Array
    contraction: Array  # the share of each prior variance that the data removed
    noise: Array
    r2: Array
    converged: NDArray[np.bool_]


def estimate(
    bold: Array, responses: Responses, noise: Noise, method: str, held_V0: float | None, free_delay: bool
) -> Posterior:
    """`bold` is `(series, scans)`, finite and not flat."""
    with np.errstate(invalid="ignore", over="ignore"):  # a trial that breaks down is NaN, and is turned down
        update = _IteratedUpdate(bold, responses, noise, held_V0, free_delay)
        converged = update.extended()
        for _ in range(_UNSCENTED_PASSES * (method == "ukf")):
            update.unscented()
        return update.posterior(converged)


class _IteratedUpdate:
    def __init__(
        self, bold: Array, responses: Responses, noise: Noise, held_V0: float | None, free_delay: bool
    ) -> None:
        self.responses: Responses = responses
        self.noise: Noise = noise
        self.data = noise.transform(bold)
        self.total = np.sum(noise.clean(self.data[:, None])[:, 0] ** 2, axis=1)
        self.centre: Array = typical(responses.conditions)
        self.centre[V0] = np.log(held_V0 or TYPICAL["V0"])
        peaks = np.abs(responses.unit_flows).max(axis=1)
        self.scale: Array = np.concatenate([_PRIOR_FLOW / np.where(peaks > 1e-6, peaks, 1), PRIOR_SD])
        series, size = len(bold), len(self.scale)
        correlation = np.eye(size)
        correlation[TAU_S, TAU_F] = correlation[TAU_F, TAU_S] = _PRIOR_CORRELATION
        self.prior_precision = np.asarray(np.linalg.inv(correlation), dtype=np.float64)
        self.free = np.ones(size)
        self.free[V0:] = held_V0 is None, free_delay

        self.all = np.arange(series)
        self.colour, self.variance = np.full(series, WHITE), np.ones(series)
        self.z, self.cov = np.zeros((series, size)), np.zeros((series, size, size))
        delays = START_DELAYS if free_delay else np.zeros(1)
        self.linear_responses = responses.linear(delays)
        self.start_delay = self._start(delays)
        self.response, self.by_delay = self._simulate(self.z)

    def _start(self, delays: Array) -> Indices:
        """Efficacies from a linear fit, at the best of a few delays, since a gross one would trap the passes.
        Returns the index of each series' delay."""
        shapes = self.noise.clean(self.noise.transform(self.linear_responses[:, 0]))
        shapes *= self.scale[:TAU_S, None] * np.exp(self.centre[V0]) / TYPICAL["V0"]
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
        chosen = np.where((punctual - late) / (2 * self.variance) > _START_GAIN, *tried.T)
        self.z[:, :TAU_S], self.z[:, DELAY] = amounts[self.all, chosen], delays[chosen] / self.scale[DELAY]

        flows = self.responses.flows(self._rows(self.z))
        low, high = (limit / (1 + _SATURATION * limit) for limit in _START_FLOW)
        usual = np.sum(flows * flows * flows, axis=1) / np.maximum(np.sum(flows * flows, axis=1), 1e-300)
        excess = np.maximum(np.maximum(flows.min(axis=1) / _START_FLOW[0], usual / high), 1)
        self.z[:, :TAU_S] /= (excess - _SATURATION * np.maximum(usual, low * excess))[:, None]
        self.z[:, V0] = self.free[V0] * np.log(excess) / self.scale[V0]
        return np.asarray(chosen)

    def extended(self) -> NDArray[np.bool_]:
        """Pass until each series settles, and return which did. This is the Gauss-Newton method."""
        active = self.all
        nonlinear = np.abs(self.responses.flows(self._rows(self.z))).max(axis=1) >= _LINEAR_FLOW
        for number in range(_MOST_PASSES):
            z, residual = self.z[active], self.data[active] - self.response[active]
            self._identify_noise(active, residual)
            jacobian = self._jacobian(active) if number else self._linear_jacobian()
            matrix, vector = self._information(active, jacobian, residual, z)
            target, self.cov[active] = _update(self.prior_precision, matrix, vector, self.free)
            step = (target - z)[:, None]
            far = (step @ (matrix + self.prior_precision) @ step.swapaxes(1, 2))[:, 0, 0] > _TOLERANCE
            moving = self._line_search(active, target, far) & far
            active = active[moving if number else moving | nonlinear]
            if not len(active):
                break
        return np.isin(self.all, active, invert=True)

    def unscented(self) -> None:
        """Update the prior again, with the response linearised over sigma points of the posterior."""
        n = len(self.scale) + V0
        sigma = sigma_points(n)
        root = np.linalg.cholesky(self.cov[:, :V0, :V0] + 1e-14 * np.eye(n)).swapaxes(1, 2)
        offsets = np.pad(sigma.points[1:] @ root, ((0, 0), (0, 0), (0, -V0)))
        images = self._around(self.z, offsets) - self.response[:, None]  # the centre's is then zero
        sound = np.flatnonzero(np.isfinite(images).all(axis=(1, 2)))
        images = images[sound]

        # The error of the linearisation adds to the noise, as would n more parameters with a unit prior.
        slopes = np.linalg.solve(root[sound], sigma.slope[:, 1:] @ images)
        jacobian = np.concatenate([slopes, self._exact_slopes(sound), sigma.error[:, 1:] @ images], axis=1)
        residual = (self.data - self.response)[sound] - sigma.mean[1:] @ images
        z = np.pad(self.z[sound], ((0, 0), (0, n)))
        precision = np.eye(z.shape[1])
        precision[:-n, :-n] = self.prior_precision
        information = self._information(sound, jacobian, residual, z)
        mean, cov = _update(precision, *information, np.r_[self.free, np.ones(n)])
        kept = self._move(sound, mean[:, :-n])
        self.cov[sound[kept]] = cov[kept, :-n, :-n]

    def posterior(self, converged: NDArray[np.bool_]) -> Posterior:
        left = np.sum(self.noise.clean((self.data - self.response)[:, None])[:, 0] ** 2, axis=1)
        return Posterior(
            mean=self._rows(self.z),
            cov=self.cov * self.scale * self.scale[:, None],
            contraction=self._contraction(self.all),
            noise=np.sqrt(left / self._residual_freedom(self.all)),
            r2=1 - left / self.total,
            converged=converged,
        )

    def _rows(self, z: Array) -> Array:
        return self.centre + self.scale * z

    def _simulate(self, z: Array) -> Array:
        return self.noise.transform(self.responses.at_scans(self._rows(z)))

    def _around(self, z: Array, offsets: Array, substeps: Indices | None = None) -> Array:
        """The responses `(series, offsets, coefficients)` at each z plus each offset."""
        rows = self._rows(z[:, None] + offsets)
        bold = self.responses.at_scans(rows.reshape(-1, rows.shape[-1]), substeps)[0]
        return self.noise.transform(bold).reshape(*rows.shape[:2], -1)

    def _exact_slopes(self, series: Indices) -> Array:
        """By V0 and by the delay, which need no further simulation."""
        return np.asarray(np.stack([self.response[series], self.by_delay[series]], 1) * self.scale[V0:, None])

    def _jacobian(self, series: Indices) -> Array:
        z, offsets = self.z[series], _DIFFERENCE * np.eye(len(self.scale))[:V0]
        substeps = np.repeat(self.responses.substeps(self._rows(z)), len(offsets))
        slopes = (self._around(z, offsets, substeps) - self.response[series, None]) / _DIFFERENCE
        return np.concatenate([slopes, self._exact_slopes(series)], axis=1)

    def _linear_jacobian(self) -> Array:
        """At the start, from the linear responses that all series share. It is exact for a faint response,
        which spares most of a brain any simulation of its own, and good enough for a first step otherwise."""
        rows = self._rows(self.z)
        table = self.linear_responses[self.start_delay]
        by_shape = (rows[:, None, None, :TAU_S] @ table[:, 1:])[:, :, 0]
        linear = (rows[:, None, :TAU_S] @ table[:, 0]) / _BOLD_PER_FLOW
        gain = 1 / (1 + _SATURATION * np.maximum(linear, _START_FLOW[0]))
        slopes = np.concatenate([table[:, 0] * gain, by_shape[:, :2] * gain, by_shape[:, 2:]], axis=1) * gain
        slopes *= self.scale[:V0, None] * (np.exp(rows[:, V0]) / TYPICAL["V0"])[:, None, None]
        return np.concatenate([self.noise.transform(slopes), self._exact_slopes(self.all)], axis=1)

    def _contraction(self, series: Indices) -> Array:
        return np.asarray(self.free - self.cov[series].diagonal(axis1=1, axis2=2))

    def _residual_freedom(self, series: Indices) -> Array:
        """The degrees of freedom that the effective number of parameters leaves."""
        started = self.cov[series, 0, 0] > 0
        used = np.where(started, self._contraction(series).sum(axis=1), self.responses.conditions)
        return np.asarray(np.maximum(self.noise.freedom - used, 1))

    def _identify_noise(self, series: Indices, residual: Array) -> None:
        self.colour[series], squares = self.noise.identify(residual, self.colour[series])
        squares = np.maximum(squares, _NOISE_FLOOR**2 * self.total[series])
        self.variance[series] = squares / self._residual_freedom(series)

    def _information(
        self, series: Indices, jacobian: Array, residual: Array, z: Array
    ) -> tuple[Array, Array]:
        """The scans' information matrix and vector, for a response that is linear about z."""
        rows = np.concatenate([jacobian, residual[:, None]], axis=1)
        products = self.noise.products(rows, self.colour[series]) / self.variance[series, None, None]
        matrix = products[:, :-1, :-1]
        return matrix, products[:, :-1, -1] + (matrix @ z[..., None])[..., 0]

    def _cost(self, series: Indices, z: Array, response: Array) -> Array:
        """Minus twice the log posterior."""
        squares = self.noise.products((self.data[series] - response)[:, None], self.colour[series])[:, 0, 0]
        penalty = np.sum(z[:, None] * self.prior_precision * z[..., None], axis=(1, 2))
        return np.asarray(squares / self.variance[series] + penalty)

    def _move(self, series: Indices, z: Array, limit: Array | float = np.inf) -> NDArray[np.bool_]:
        """Go to z wherever its cost is under the limit, and return where."""
        if not len(series):
            return np.zeros(0, bool)
        z, longest = z.copy(), LONGEST_DELAY / self.scale[DELAY]
        z[:, DELAY] = np.clip(z[:, DELAY], -longest, longest)
        response, by_delay = self._simulate(z)
        better = self._cost(series, z, response) < limit
        moved = series[better]
        self.z[moved], self.response[moved] = z[better], response[better]
        self.by_delay[moved] = by_delay[better]
        return better

    def _line_search(self, series: Indices, target: Array, far: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Go as far towards the target as lowers the cost, and return which series could. One that is not
        `far` from its target has a single try."""
        z = self.z[series]
        limit = self._cost(series, z, self.response[series]) - far * _TOLERANCE / 50
        step = target - z
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _TRUST_RADIUS, 1)
        moved = self._move(series, z + step, limit)
        for halvings in range(1, _HALVINGS):
            left = far & ~moved
            moved[left] = self._move(series[left], z[left] + step[left] / 2**halvings, limit[left])
        return moved


def _update(prior_precision: Array, matrix: Array, vector: Array, free: Array) -> tuple[Array, Array]:
    """Kalman's update in information form, with the prior mean at zero: the mean and the covariance."""
    pairs = np.outer(free, free)
    cov = np.linalg.inv(matrix * pairs + prior_precision) * pairs
    return (cov @ vector[..., None])[..., 0], cov

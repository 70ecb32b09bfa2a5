"""All in a series that is not response: drift, confounds, absent scans and coloured noise.

In each run's cosine transform, drift is the first few coefficients, and stationary noise is nearly
independent from one coefficient to the next, so that its colour is a weight for each.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise, product
from typing import TYPE_CHECKING

import numpy as np

from .._support.checks import Array

if TYPE_CHECKING:
    from numpy.typing import NDArray

# The colours on offer: white noise plus a share of noise that forgets with a time constant (s).
_MEMORIES = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0)
_SHARES = (0.15, 0.3, 0.5, 0.7, 0.85)
_COLOUR_COST = 2.0  # log-likelihood that a colour must gain over white

WHITE = 0


class Noise:
    """The noise model of series that lack the same scans. Arrays have the series first and time last.

    Attributes:
        freedom: The degrees of freedom: the number of scans, less what drift, confounds and gaps take.
        frequencies: Of the coefficients, in rad/s.
    """

    def __init__(
        self, confounds: Sequence[Array], tr: float, drift: float | None, absent: NDArray[np.bool_] | None
    ) -> None:
        lengths = [len(run) for run in confounds]
        absent = np.zeros(sum(lengths), bool) if absent is None else absent
        self._runs = _slices(lengths)
        self._slow = [min(1 + (int(2 * n * tr / drift) if drift else 0), n) for n in lengths]
        self._parts = _slices([n - slow for n, slow in zip(lengths, self._slow, strict=True)])

        angles = [np.pi * np.arange(slow, n) / n for n, slow in zip(lengths, self._slow, strict=True)]
        self.frequencies = np.concatenate(angles) / tr
        cosines = np.cos(np.concatenate(angles))
        spectra = [np.ones_like(cosines)]
        for memory, share in product(_MEMORIES, _SHARES):
            rho = np.exp(-tr / memory)
            spectra.append(1 - share + share * (1 - rho**2) / (1 + rho**2 - 2 * rho * cosines))
        self._weights = 1 / np.array(spectra)
        self._costs = 0.5 * np.log(spectra).sum(axis=1) + _COLOUR_COST * (np.arange(len(spectra)) != WHITE)

        self._bases, self._inverses = [], []
        for given, run, slow, part in zip(confounds, self._runs, self._slow, self._parts, strict=True):
            scans = np.arange(len(given))
            spikes = np.flatnonzero(absent[run])[:, None] == scans
            basis = _basis(np.vstack([given.T, spikes, *[scans] * bool(drift)]), slow)
            grams = np.array([(basis * weights[part]) @ basis.T for weights in self._weights])
            self._costs += 0.5 * np.linalg.slogdet(grams)[1]  # which makes it a restricted likelihood
            self._bases.append(basis)
            self._inverses.append(np.linalg.inv(grams))
        self.freedom = len(cosines) - sum(map(len, self._bases))

    def transform(self, series: Array) -> Array:
        """The cosine coefficients that are faster than drift."""
        parts = zip(self._runs, self._slow, strict=True)
        return np.concatenate([_cosines(series[..., run])[..., slow:] for run, slow in parts], axis=-1)

    def restore(self, coefficients: Array) -> Array:
        """The series that `transform` came from, without its drift."""
        from scipy.fft import idct

        runs = []
        for part, slow in zip(self._parts, self._slow, strict=True):
            whole = np.concatenate([np.zeros((*coefficients.shape[:-1], slow)), coefficients[..., part]], -1)
            runs.append(idct(whole, norm="ortho"))
        return np.concatenate(runs, axis=-1)

    def clean(self, coefficients: Array, colours: NDArray[np.int_] | int = WHITE) -> Array:
        """`(series, rows, coefficients)` less the confounds' best fit under each series' colour."""
        cleaned = coefficients.copy()
        for part, basis, inverses in zip(self._parts, self._bases, self._inverses, strict=True):
            weighted = coefficients[..., part] * self._weights[colours, None, part]
            cleaned[..., part] -= weighted @ basis.T @ inverses[colours] @ basis
        return cleaned

    def products(self, coefficients: Array, colours: NDArray[np.int_]) -> Array:
        """`(series, rows, rows)`, the rows' inner products once cleaned and whitened."""
        weighted = coefficients * self._weights[colours, None]
        products = weighted @ coefficients.swapaxes(1, 2)
        for part, basis, inverses in zip(self._parts, self._bases, self._inverses, strict=True):
            overlap = weighted[..., part] @ basis.T
            products -= overlap @ inverses[colours] @ overlap.swapaxes(1, 2)
        return np.asarray(products)

    def identify(self, residuals: Array, colours: NDArray[np.int_]) -> tuple[NDArray[np.int_], Array]:
        """Each series' likeliest colour, and its whitened sum of squares; `colours` is the last guess."""
        squares = (self.clean(residuals[:, None], colours) ** 2 @ self._weights.T)[:, 0]
        squares = np.maximum(squares, np.finfo(float).tiny)
        best = np.argmin(0.5 * self.freedom * np.log(squares) + self._costs, axis=1)
        return best, squares[np.arange(len(best)), best]


def _slices(lengths: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *lengths]).tolist())]


def _cosines(series: Array) -> Array:
    from scipy.fft import dct

    return dct(series, norm="ortho")


def _basis(regressors: Array, slow: int) -> Array:
    """Orthonormal rows that span what the regressors add to drift, whatever their units."""
    regressors = regressors[np.ptp(regressors, axis=1) > 0].astype(float)
    regressors -= regressors.mean(axis=1, keepdims=True)
    regressors /= np.linalg.norm(regressors, axis=1, keepdims=True)
    _, sizes, directions = np.linalg.svd(_cosines(regressors)[:, slow:], full_matrices=False)
    return np.asarray(directions[sizes > 1e-6])

"""Decides whether V0 and the delay are estimated, once for all series of a fit.

V0 trades off against the efficacies, and the delay against the time constants. Were either held in some
series and free in others, those parameters would mean two things within one map.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._support.checks import Array
from ._balloon import TYPICAL
from ._experiment import Experiment, fit_chunk
from ._iteration import PRIOR_SD, START_DELAYS
from ._response import V0, typical
from ._screening import HUGE, UNSETTLED

if TYPE_CHECKING:
    from numpy.typing import NDArray

_HELD = {"V0": TYPICAL["V0"], "delay": 0.0}  # in the order of their columns
_PILOT = 64  # the series that decide
_RESPONDING = 0.25  # of the greatest explained share, above which a series may be among them
_LOG_BAYES_FACTOR = 2.0  # that a parameter needs in order to be estimated, if there is one series
_BLOCK = 2**20  # numbers ranked at once


def select_model(experiment: Experiment, bold: Array) -> Experiment:
    """With each "auto" replaced by "free" or by the value to hold, by backward elimination."""
    undecided = {k: name for k, name in enumerate(_HELD) if getattr(experiment, name) == "auto"}
    if not undecided:
        return experiment
    pilot = fit_chunk(replace(experiment, method="ekf"), bold[:, _most_responsive(experiment, bold)])
    fitted, sd = pilot["status"] <= UNSETTLED, PRIOR_SD[V0:]
    mean = (pilot["mean"][fitted, V0:] - typical(0)[V0:]) / sd
    cov = pilot["cov"][fitted, V0:, V0:] / np.outer(sd, sd)
    needed = _LOG_BAYES_FACTOR + 0.5 * np.log(max(len(mean), 1))  # a false alarm blurs every series

    while undecided:
        evidence = {k: _log_bayes_factor(mean[:, k], cov[:, k, k]) for k in undecided}
        k = min(evidence, key=evidence.__getitem__)
        name, free = undecided.pop(k), evidence[k] > needed
        experiment = replace(experiment, **{name: "free" if free else _HELD[name]})  # type: ignore[arg-type]
        if not free:  # the other is judged given that this one is held
            gain = cov[:, k] / cov[:, k, k, None]
            mean, cov = mean - gain * mean[:, k, None], cov - gain[..., None] * cov[:, None, k]
    return experiment


def _log_bayes_factor(mean: Array, variance: Array) -> float:
    """For a parameter that is free in some share of the series, from one to all, against held at zero.

    Each series' own factor is the Savage-Dickey ratio of its standard normal prior to its posterior.
    """
    if not len(mean):
        return -np.inf
    variance = np.maximum(variance, 1e-30)
    each = 0.5 * (mean**2 / variance + np.log(variance))
    shares = np.geomspace(1 / len(mean), 1, 5)[:-1, None] * (1 - 1e-12)
    totals = [*np.logaddexp(np.log1p(-shares), np.log(shares) + each).sum(axis=1), each.sum()]
    return float(np.logaddexp.reduce(totals) - np.log(len(totals)))


def _most_responsive(experiment: Experiment, bold: Array) -> NDArray[np.intp]:
    """Ranked by the share that a linear response explains: the first few columns, then ever fewer."""
    if bold.shape[1] <= _PILOT:
        return np.arange(bold.shape[1])
    noise = experiment.noise()
    delays = START_DELAYS[::2] if isinstance(experiment.delay, str) else np.zeros(1)
    shapes = noise.clean(noise.transform(experiment.responses().linear(delays)[:, 0]))
    _, sizes, bases = np.linalg.svd(shapes, full_matrices=False)
    bases *= sizes[..., None] > 1e-6 * sizes.max()
    shares = []
    for block in np.array_split(bold.T, bold.size // _BLOCK + 1):
        present = np.abs(block) < HUGE
        means = np.sum(block, axis=1, where=present) / np.maximum(present.sum(axis=1), 1)
        cleaned = noise.clean(noise.transform(np.where(present, block - means[:, None], 0))[None])[0]
        explained = np.sum((bases @ cleaned.T) ** 2, axis=1).max(axis=0)
        shares.append(explained / np.maximum(np.sum(cleaned**2, axis=1), 1e-12))
    share = np.concatenate(shares)
    responding = max(np.sum(share >= _RESPONDING * share.max()), _PILOT)
    ranks = np.geomspace(1, responding - _PILOT + 1, _PILOT).round().astype(int) + np.arange(-1, _PILOT - 1)
    return np.sort(np.argsort(-share, kind="stable")[ranks])

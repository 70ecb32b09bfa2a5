"""Tells scanner units from percent signal change."""

from __future__ import annotations

import warnings

import numpy as np

from .._support.checks import Array

_RAW_RATIO = 5.0  # of a series' mean to its standard deviation; a brain has 20 or more
_PLAUSIBLE_SD = (0.02, 30.0)  # percent
_HIGHEST_BASELINE = 200.0  # percent; 100 is usual, where a series was only divided by its mean
_SAMPLE = 500  # series


def moments(series: Array) -> tuple[Array, Array]:
    """The means and standard deviations of those columns that vary."""
    present = np.ma.masked_invalid(series)
    with np.errstate(over="ignore", invalid="ignore"):
        means, sds = present.mean(axis=0).filled(0), present.std(axis=0).filled(0)
    varying = sds > 1e-10 * np.abs(means)
    return means[varying], sds[varying]


def is_raw(means: Array, sds: Array, unit: str) -> bool:
    """With `unit` "auto", by the brighter series alone, because most of an image can be air."""
    if unit == "percent" or not means.size:
        return unit == "raw"
    bright = means >= np.percentile(means, 90)
    ratio = np.median(means[bright] / sds[bright])
    if unit == "raw" and ratio < 1:
        raise ValueError(
            "--bold-unit is raw, but the series vary by more than their mean, so that seems to have been "
            "removed already"
        )
    return unit == "raw" or bool(ratio > _RAW_RATIO)


def to_percent(series: Array) -> Array:
    """The change about each column's mean; all NaN where that is not positive."""
    present = np.isfinite(series)
    means = np.sum(series, axis=0, where=present) / np.maximum(present.sum(axis=0), 1)
    percent: Array = series * (100 / np.where(means > 0, means, np.nan))
    percent -= 100
    return percent


def warn_unless_percent(series: Array) -> None:
    means, sds = moments(series[:, :: series.shape[1] // _SAMPLE + 1])
    if means.size:
        mean, sd = np.median(means), np.median(sds)
        if not _PLAUSIBLE_SD[0] < sd < _PLAUSIBLE_SD[1] or mean > _HIGHEST_BASELINE:
            warnings.warn(
                f"bold has a mean of {mean:.3g} and a standard deviation of {sd:.3g}, which does not "
                "look like percent signal change, 100 * (signal / mean - 1)",
                stacklevel=3,
            )

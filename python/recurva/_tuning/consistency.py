"""Tells from a filter's innovations whether its noise settings fit the data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._filters.results import Estimate
from .._plotting.consistency import Report, plot_consistency
from .._support.checks import Array, count, probability
from .._support.public import public
from .._support.saved import Saved

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In a long recording every flaw is significant, so a finding must also be large enough to matter.
_VARIANCE_FACTOR = 1.2
_CORRELATION = 0.05
_BIAS = 0.1  # standard deviations
_REJECTED_SHARE = 0.05
_OUTLIER_CHANCE = 1e-4
_FEWEST = 10  # measurements in a channel


@public
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Consistency(Saved):
    """The result of `consistency`; printing it gives the verdict, and it is true if `consistent`.

    Innovations here are divided by the standard deviation that the filter expected. A channel with under ten
    measurements is not judged and has NaN.

    Attributes:
        findings: One sentence for each thing that is wrong, with its cure.
        nis: Mean normalised innovation squared per measurement; 1 in a tuned filter.
        nis_bounds: Where chance keeps that mean, at the chosen level.
        variance_ratio: `(m,)`, each channel's mean squared innovation; 1 in a tuned filter.
        bias: `(m,)`, each channel's mean innovation.
        autocorrelation: `(lags, m)`, from lag 1, counted in each channel's own measurements.
        whiteness: `(m,)`, the p-value of the Ljung-Box test on them.
        measurements: `(m,)`, how many each channel had.
        level: The confidence level.
    """

    findings: tuple[str, ...]
    nis: float
    nis_bounds: tuple[float, float]
    variance_ratio: Array
    bias: Array
    autocorrelation: Array
    whiteness: Array
    measurements: Array
    level: float
    _names: tuple[str, ...]
    _course: tuple[int, Array, Array]  # the first sample; NIS and channels used at each

    @property
    def consistent(self) -> bool:
        """Whether nothing was found wrong."""
        return not self.findings

    @property
    def verdict(self) -> str:
        """The outcome in plain words."""
        low, high = self.nis_bounds
        figure = f"Overall NIS per measurement is {self.nis:#.3g}; chance allows {low:.3f} to {high:.3f}."
        if self.consistent:
            return f"The filter is tuned: its errors have about the size it expects and no pattern.\n{figure}"
        return "\n".join(["The filter is not tuned.", *(f"- {text}" for text in self.findings), figure])

    def plot(self) -> Figure:
        """NIS over time against its bounds, and the autocorrelation of the innovations."""
        pattern = self.autocorrelation, self.whiteness, self.measurements
        return plot_consistency(Report(self.verdict, self.level, self._names, self._course, *pattern))

    def __bool__(self) -> bool:
        return self.consistent

    def __repr__(self) -> str:
        return self.verdict


def consistency(estimate: Estimate, *, skip: int = 0, lags: int = 20, level: float = 0.99) -> Consistency:
    """Test whether the innovations have the size that the filter expected, no offset and no pattern.

    Args:
        estimate: From `filter` or `smooth` of a Kalman filter. Many series are pooled, without failed ones.
        skip: Samples to leave out at the start, while the filter settles.
        lags: How far to look for correlation; at most a fifth of a channel's measurements.
        level: A tuned filter passes with at least about this probability.
    """
    from scipy.special import chdtri

    if not isinstance(estimate, Estimate):
        raise TypeError(
            f"estimate is a {type(estimate).__name__}, but it must be a result such as kf.filter(y)"
        )
    skip, lags, level = count(skip, "skip", least=0), count(lags, "lags"), probability(level, "level")
    z, nis, rejected = _normalised(estimate, skip)
    used = ~np.isnan(z)
    counts, m = used.sum(axis=(0, 1)), z.shape[-1]
    judged = np.flatnonzero(counts >= _FEWEST)
    if not len(judged):
        raise ValueError(
            f"the fullest channel has {counts.max()} usable measurements, but the tests need {_FEWEST}"
            + "; the gate rejected the rest, so raise Q or R" * bool(rejected.any())
        )
    names = estimate.measurement_names or tuple(f"channel {j}" for j in range(m))
    lags = min(lags, int(counts.max()) // 5)
    ratio, bias, whiteness = np.full((3, m), np.nan)
    correlation = np.full((lags, m), np.nan)
    for j in judged:
        values = z[..., j][used[..., j]]
        ratio[j], bias[j] = np.mean(values**2), values.mean()
        found, whiteness[j] = _ljung_box(values, np.nonzero(used[..., j])[0], min(lags, len(values) // 5))
        correlation[: len(found), j] = found

    total = counts.sum()
    low, high = chdtri(total, [(1 + level) / 2, (1 - level) / 2]) / total
    report = Consistency(
        findings=(),
        nis=float(np.nansum(nis) / total),
        nis_bounds=(float(low), float(high)),
        variance_ratio=ratio,
        bias=bias,
        autocorrelation=correlation,
        whiteness=whiteness,
        measurements=counts,
        level=level,
        _names=names,
        _course=(skip, np.nansum(nis, axis=0), used.sum(axis=(0, 2))),
    )
    risk = (1 - level) / (3 * len(judged) + 2)  # shared among all the tests
    findings = [*_size_findings(report, risk), *_pattern_findings(report, risk)]
    if outliers := _outliers(z[..., judged], risk):
        findings.append(
            f"Outliers: {outliers} of the measurements lie far outside the rest. A gate, such as gate=4, "
            "leaves them out."
        )
    if (share := rejected.sum() / (total + rejected.sum())) > _REJECTED_SHARE:
        findings.append(f"The gate rejected {share:.0%} of the measurements. Widen it, or raise Q or R.")
    return replace(report, findings=tuple(findings))


def _size_findings(report: Consistency, risk: float) -> Iterator[str]:
    from scipy.special import chdtrc

    def misfit(variance: Any, size: Any) -> Any:
        significant = np.abs(chdtrc(size, variance * size) - 0.5) > (1 - risk) / 2
        return significant & ((variance > _VARIANCE_FACTOR) | (variance < 1 / _VARIANCE_FACTOR))

    ratio = report.variance_ratio
    wrong = misfit(ratio, report.measurements)
    for side, fault, cure in ((ratio > 1, "overconfident", "Raise"), (ratio < 1, "too cautious", "Lower")):
        if (which := wrong & side).any():
            yield (
                f"It is {fault}: errors{_where(report, which)} are {np.sqrt(ratio[which].mean()):.3g} times "
                f"the size it expects. {cure} Q or R."
            )
    if not wrong.any() and misfit(report.nis, report.measurements.sum()):
        yield (
            "Each channel's errors have about the expected size, but together they do not. Check the "
            "correlations in Q and R."
        )


def _pattern_findings(report: Consistency, risk: float) -> Iterator[str]:
    from scipy.special import chdtrc

    correlation = report.autocorrelation
    patterned = (report.whiteness < risk) & (np.abs(correlation) > _CORRELATION).any(axis=0)
    if (slow := patterned & (correlation[0] > 0)).any():
        yield (
            f"It follows the data too slowly: errors{_where(report, slow)} persist from one sample to the "
            "next. Raise Q against R, or add what the model leaves out."
        )
    if (jumpy := patterned & ~slow).any():
        yield (
            f"It chases the noise: errors{_where(report, jumpy)} tend to change sign from one sample to the "
            "next. Lower Q against R."
        )
    share = report.bias**2 / np.where(report.variance_ratio > 0, report.variance_ratio, 1)
    if (offset := (share > _BIAS**2) & (chdtrc(1, report.measurements * share) < risk)).any():
        yield (
            f"Errors{_where(report, offset)} do not average to zero. Look for a sensor offset, a drift or a "
            "missing input."
        )


def _where(report: Consistency, which: Any) -> str:
    names = [report._names[j] for j in np.flatnonzero(which)]
    more = f" and {len(names) - 4} more" if len(names) > 4 else ""
    return f" in {', '.join(names[:4])}{more}" if len(which) > 1 else ""


def _normalised(estimate: Estimate, skip: int) -> tuple[Array, Array, Any]:
    """Innovations `(N, T, m)` in standard deviations, NaN where none was used; NIS; the gate's rejections."""
    if estimate.innovation_variance is None or estimate.nis is None or estimate.rejected is None:
        raise ValueError("this estimate has no innovation variances: they come from a Kalman filter")
    series: Any = None if estimate.failed is None else ~estimate.failed
    innovation, variance, nis, rejected = (
        array[series][:, skip:]
        for array in (estimate.innovation, estimate.innovation_variance, estimate.nis, estimate.rejected)
    )
    used = (variance > 0) & np.logical_not(rejected)
    return innovation / np.sqrt(np.where(used, variance, np.nan)), np.asarray(nis, float), rejected


def _ljung_box(values: Array, series: Any, lags: int) -> tuple[Array, float]:
    """Autocorrelations and their p-value. No pair reaches from one series into the next."""
    from scipy.special import chdtrc

    centred, size = values - values.mean(), len(values)
    if not (power := centred @ centred) > 0:
        return np.zeros(lags), 1.0
    correlation, pairs = np.zeros((2, lags))
    for lag in range(1, lags + 1):
        together = series[lag:] == series[:-lag]
        pairs[lag - 1] = together.sum()
        correlation[lag - 1] = (centred[lag:] * together) @ centred[:-lag] / power
    statistic = size * (size + 2) * np.sum(correlation**2 / np.maximum(pairs, 1))
    return correlation, float(chdtrc(max(int(np.count_nonzero(pairs)), 1), float(statistic)))


def _outliers(z: Array, risk: float) -> int:
    """How many innovations are extreme against their channel's median size; 0 if chance explains them."""
    from scipy.special import bdtrc, chdtri

    squares = z.reshape(-1, z.shape[-1]) ** 2
    sizes = np.sum(~np.isnan(squares), axis=0)
    # The median of few values is uncertain, so the limit widens by three of its standard errors.
    typical = np.nanmedian(squares, axis=0) / chdtri(1, 0.5) * np.exp(7 / np.sqrt(sizes))
    extreme = int(np.sum(squares > np.maximum(typical, 1) * chdtri(1, _OUTLIER_CHANCE)))
    return extreme if extreme and bdtrc(extreme - 1, sizes.sum(), _OUTLIER_CHANCE) < risk else 0

"""Sets aside the series that cannot be analysed, and says why."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from .._support.checks import Array
from ._noise import Noise

if TYPE_CHECKING:
    from numpy.typing import NDArray

# A series' status is an index into these. Up to UNSETTLED it has results.
STATUSES = ("ok", "unsettled", "flat", "empty", "non-finite", "failed")
OK, UNSETTLED, FLAT, EMPTY, NON_FINITE, FAILED = range(len(STATUSES))

SPARE_SCANS = 8  # degrees of freedom that must remain beyond one for each condition
HUGE = 1e100  # beyond this, squares overflow


def usable_groups(
    bold: Array, noise_without: Callable[[NDArray[np.bool_]], Noise], least: int, status: NDArray[np.uint8]
) -> Iterator[tuple[NDArray[np.int_], Array, Noise]]:
    """For each group of columns that lack the same scans: their indices, their values `(series, scans)` with
    zero in the gaps, and their noise model. The other columns get their reason in `status`.

    `least` is the number of degrees of freedom that a series needs.
    """
    series = np.array(bold.T, order="C")
    absent = np.isnan(series)
    status[(np.abs(series) > HUGE).any(axis=1)] = NON_FINITE
    status[absent.all(axis=1)] = EMPTY
    series[absent] = 0

    alike: dict[bytes, list[int]] = {}
    for index in np.flatnonzero(status == OK).tolist():
        alike.setdefault(absent[index].tobytes(), []).append(index)
    for members in map(np.array, alike.values()):
        noise = noise_without(absent[members[0]])
        if noise.freedom < least:
            status[members] = EMPTY
            continue
        varying = np.abs(noise.clean(noise.transform(series[members, None]))).max(axis=(1, 2))
        flat = varying <= np.maximum(1e-10 * np.abs(series[members]).max(axis=1), 1 / HUGE)
        status[members[flat]], members = FLAT, members[~flat]
        if len(members):
            yield members, series[members], noise

"""One recording after the montage, read a block at a time."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._support.checks import Array
from ..io._eeg.recording import Source, blocks
from ._montage import Montage
from ._sites import tidy

if TYPE_CHECKING:
    from numpy.typing import NDArray

_FLAT = 0.25  # s; a channel that holds one value this long is disconnected, saturated or padded


@dataclass(frozen=True, eq=False)
class Run:
    source: Source
    montage: Montage

    @cached_property
    def _spans(self) -> NDArray[np.intp]:
        # A break dated between two samples, as EEGLAB's are, lies before the later one.
        rows = np.floor(self.source.bad * self.source.rate + 0.51)
        return np.asarray(np.clip(rows, -1, self.source.length), np.intp)

    @cached_property
    def edges(self) -> NDArray[np.intp]:
        """The first row of each segment between breaks, and the number of rows."""
        breaks = self._spans[self._spans[:, 0] >= self._spans[:, 1], 0]
        return np.unique(np.r_[0, breaks[breaks > 0], self.source.length])

    def row_at(self, seconds: Array) -> NDArray[np.intp]:
        return np.asarray(np.round(np.clip(seconds, -1e9, 1e9) * self.source.rate), np.intp)

    def segment_of(self, rows: NDArray[np.intp] | int) -> NDArray[np.intp]:
        return np.asarray(np.clip(np.searchsorted(self.edges, rows, "right") - 1, 0, len(self.edges) - 2))

    def referenced(self, rows: slice) -> tuple[Array, Array]:
        """`(T, channels)` of the signal, NaN in bad spans, and of the same sites before the reference."""
        samples = self.source.samples(rows, self.montage.columns)
        if np.isinf(samples).any():
            row, column = np.argwhere(np.isinf(samples))[0]
            name = tidy(self.montage.recorded[self.montage.columns[column]])
            time = (rows.start + row) / self.source.rate
            raise ValueError(f"{self.source.name}: channel {name} is infinite at {time:.3f} s")
        signal, spans = self.montage.apply(samples), np.clip(self._spans - rows.start, 0, len(samples))
        for start, end in spans[spans[:, 0] < spans[:, 1]]:
            signal[start:end] = np.nan
        return signal, self.montage.electrodes(samples)

    def read(self, start: int, stop: int) -> Array:
        """The signal, `(stop - start, channels)`; NaN where it is absent, flat or marked as bad."""
        margin, parts = flat_length(self.source.rate), []
        for rows in blocks(start, stop, max(len(self.montage.columns) // 2, 1)):
            first = max(rows.start - margin, 0)
            signal, electrodes = self.referenced(slice(first, min(rows.stop + margin, self.source.length)))
            _blank_flat(signal, electrodes, margin)
            parts.append(signal[rows.start - first : rows.stop - first])
        return parts[0] if len(parts) == 1 else np.vstack(parts)

    def check(self) -> None:
        """Warn of channels that never record. It reads only as far as it takes to see each one do so."""
        name, montage = self.source.name, self.montage
        dead = np.array([not derivation.is_bad for derivation in montage.derivations])
        still = sorted({k for derivation in montage.derivations for k in derivation.minus})
        expected, first = dead.sum(), self.source.samples(slice(0, 1), montage.columns)[0]
        moves = ~np.isin(montage.columns, still)
        for rows in blocks(0, self.source.length, 8 * len(montage.columns)):
            if dead.any():
                dead &= np.isnan(self.read(rows.start, rows.stop)).all(0)
            if not moves.all():
                moves |= (self.source.samples(rows, montage.columns) != first).any(0)
        if dead.sum() == expected:
            raise ValueError(f"{name} has only flat, absent or bad samples in {', '.join(montage.names)}")
        if dead.any():
            warnings.warn(
                f"{name}: flat or absent throughout: {', '.join(np.array(montage.names)[dead])}", stacklevel=2
            )
        if flat := [tidy(montage.recorded[k]) for k in np.array(montage.columns)[~moves]]:
            warnings.warn(f"{name}: flat, yet part of the reference: {', '.join(flat)}", stacklevel=2)


def flat_length(rate: float) -> int:
    """How many equal samples in a row mean that a channel is not recording."""
    return max(round(_FLAT * rate), 2)


def _blank_flat(signal: Array, electrodes: Array, length: int) -> None:
    """Set to NaN every stretch in which an electrode gives at least `length` equal samples."""
    probes = electrodes[:: max(length // 4, 1)]  # any such stretch holds four in a row
    equal = probes[1:] == probes[:-1]
    suspect = equal if length < 4 else equal[2:] & equal[1:-1] & equal[:-2]
    for k in np.flatnonzero(suspect.any(0)):
        stretch = np.cumsum(np.diff(electrodes[:, k], prepend=np.nan) != 0)
        signal[np.bincount(stretch)[stretch] >= length, k] = np.nan

"""A one-sample cluster permutation test: that of MNE's `permutation_cluster_1samp_test`, in one batch."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._support.checks import Array

if TYPE_CHECKING:
    from numpy.typing import NDArray

PERMUTATIONS = 1000
_THRESHOLD = 0.05  # the two-sided level of the t test that forms the clusters
_NEIGHBOURS = np.zeros((3, 3, 3), bool)  # along both axes of a map, and never from one map to the next
_NEIGHBOURS[1, 1, :] = _NEIGHBOURS[1, :, 1] = True


def cluster_p(changes: NDArray[np.floating]) -> Array:
    """For `(trials, T, F)` changes, the p value of each point's cluster, and 1 outside any.

    A cluster is a connected region whose t passes the threshold with one sign, and its mass is the sum of
    |t|. It is ranked among the largest masses that arise when the trials' signs are flipped at random.
    """
    from scipy.ndimage import label
    from scipy.special import stdtrit

    n, shape = len(changes), changes.shape[1:]
    if n < 2 or not changes.size:
        return np.ones(shape)
    signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), (PERMUTATIONS, n))
    signs[0] = 1
    # The sum of squares is the same under any signs, so t follows from z = sum / sqrt(sum of squares).
    columns = changes.reshape(n, -1)
    norms = np.sqrt(np.einsum("ij,ij->j", columns, columns, dtype=np.float64))
    z = (signs @ (columns / np.where(norms > 0, norms, 1)).astype(np.float32)).reshape(-1, *shape)
    t = stdtrit(n - 1, 1 - _THRESHOLD / 2)
    least = np.float32(t * np.sqrt(n / (n - 1 + t * t)))

    largest, observed = np.zeros(PERMUTATIONS), np.zeros(shape)
    for beyond in (z > least, z < -least):
        clusters, points = label(beyond, _NEIGHBOURS)[0], np.flatnonzero(beyond)
        squares, members = z.ravel()[points].astype(np.float64) ** 2, clusters.ravel()[points]
        mass = np.bincount(
            members, np.sqrt(squares * (n - 1) / np.maximum(n - squares, 1e-4 * n)), minlength=1
        )
        np.maximum.at(largest, points // observed.size, mass[members])
        observed += mass[clusters[0]]
    return np.asarray(1 - np.searchsorted(np.sort(largest), observed * (1 - 1e-5)) / PERMUTATIONS)

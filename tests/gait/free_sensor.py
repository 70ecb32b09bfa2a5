"""The BROAD trials, read without Recurva, and the error of a tilt."""

import numpy as np
from scipy.io import loadmat
from scipy.spatial.transform import Rotation


def broad(data, trial):
    """Readings, rate and the optical quaternions, which are NaN where the benchmark does not score."""
    (path,) = (data / "gait/broad").glob(f"{trial}_*.mat")
    found = loadmat(path, simplify_cells=True)
    acc, gyr = (np.ascontiguousarray(found[name], float) for name in ("imu_acc", "imu_gyr"))
    reference = np.where(found["movement"][:, None] > 0, found["opt_quat"], np.nan)
    return acc, gyr, float(found["sampling_rate"]), reference


def tilt_errors(quaternions, reference):
    """Degrees between the two verticals, as the sensor sees them; NaN where the reference is."""
    known, errors = np.isfinite(reference).all(axis=1), np.full(len(reference), np.nan)
    found, true = (
        Rotation.from_quat(q[known], scalar_first=True).inv().apply([0, 0, 1])
        for q in (quaternions, reference)
    )
    errors[known] = np.degrees(2 * np.arcsin(np.minimum(np.linalg.norm(found - true, axis=1) / 2, 1)))
    return errors


def tilt_error(quaternions, reference):
    """Degrees RMS."""
    return np.sqrt(np.nanmean(tilt_errors(quaternions, reference) ** 2))

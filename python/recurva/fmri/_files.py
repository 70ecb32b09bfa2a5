"""What `recurva fmri` writes: tables for regions, NIfTI maps for voxels."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..io._output import Content, csv_text
from ._balloon import STATES
from ._experiment import OK, STATUSES
from ._images import Volume
from ._result import Fit

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import NDArray

_DIGITS = 6
_MAPS_VERSION = 1  # of the set of maps and their legend
_LONGEST_NAME = 60  # characters of a parameter's name in a file's


def region_table(fit: Fit, names: Sequence[str]) -> pd.DataFrame:
    table = fit.to_frame()
    table.insert(0, "region", list(names))
    return table


def region_files(fit: Fit, names: Sequence[str]) -> dict[str, Content]:
    """The contents by the ending of each file's name."""
    scans = fit._experiment.scans
    courses: dict[str, NDArray[Any]] = {
        "region": np.repeat(np.array(names, object), sum(scans)),
        "run": np.tile(np.repeat(np.arange(len(scans)) + 1, scans), len(names)),
        "time_s": np.tile(np.concatenate([np.arange(length) * fit.tr for length in scans]), len(names)),
        "adjusted": fit.adjusted.T.ravel(),
        "fitted": fit.fitted.T.ravel(),
    }
    for k, state in enumerate(STATES):
        courses |= {state: fit.states[..., k].T.ravel(), f"{state}_sd": fit.states_sd[..., k].T.ravel()}
    return {".csv": csv_text(region_table(fit, names), _DIGITS), "-states.csv": csv_text(courses, _DIGITS)}


def voxel_status(fit: Fit, volume: Volume) -> NDArray[np.uint8]:
    """Zero outside the mask; elsewhere one more than the index into `STATUSES`."""
    status = volume.status.copy()
    status[volume.status == OK] = fit._found["status"]
    return (status + 1).astype(np.uint8)


def map_files(fit: Fit, volume: Volume) -> dict[str, Content]:
    """The contents by the ending of each file's name."""
    params, intervals = fit.params, fit.intervals()
    labels = dict(zip(params, _file_labels(list(params)), strict=True))
    columns = {
        "r2": fit.r2,
        "noise": fit.noise,
        "determined": np.stack(list(fit.determined.values()), axis=1),
    }
    for name, label in labels.items():
        columns |= {label: params[name], f"{label}-interval": np.stack(intervals[name], axis=1)}

    def writer(values: NDArray[Any]) -> Content:  # builds each volume only when its turn comes
        return lambda path: volume.nifti(volume.spread(values)).to_filename(path)

    legend = {
        "kind": "recurva fmri maps",
        "version": _MAPS_VERSION,
        "tr": fit.tr,
        "method": fit._experiment.method,
        "parameters": labels,
        "determined_volumes": list(params),
        "status_codes": dict(enumerate(("outside the mask", *STATUSES))),
    }
    return {f"_{label}.nii.gz": writer(values) for label, values in columns.items()} | {
        "_status.nii.gz": volume.nifti(voxel_status(fit, volume)).to_filename,
        "_maps.json": json.dumps(legend, indent=2) + "\n",
    }


def _file_labels(names: Sequence[str]) -> list[str]:
    """Trial types may hold anything, and may differ only in case."""
    labels: list[str] = []
    for name in names:
        label = re.sub(r"\W", "_", name)[:_LONGEST_NAME]
        while label.lower() in map(str.lower, labels):
            label += "_"
        labels.append(label)
    return labels

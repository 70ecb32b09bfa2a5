"""What `recurva fmri` writes: tables for regions, and maps in the format of the images."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..io._output import Content, csv_text
from ._balloon import STATES
from ._deconvolution import Deconvolution
from ._images import Space
from ._nifti import Nifti
from ._plots import Map, brain_figure
from ._result import Fit
from ._screening import OK, STATUSES

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure
    from numpy.typing import NDArray

DIGITS = 6

_MAPS_VERSION = 1  # of the set of maps and their legend
_LONGEST_NAME = 60  # characters of a parameter's name in a file's
_SHOWN_FIT = 0.25  # of the highest r2, below which a voxel's parameters are not drawn


def region_table(fit: Fit, names: Sequence[str]) -> pd.DataFrame:
    table = fit.to_frame()
    table.insert(0, "region", list(names))
    return table


def region_files(fit: Fit, names: Sequence[str]) -> dict[str, Content]:
    """The contents by the ending of each file's name."""
    return {
        ".csv": csv_text(region_table(fit, names), DIGITS),
        "-states.csv": courses_text(names, fit._experiment.times, courses_of(fit)),
    }


def courses_of(result: Fit | Deconvolution) -> dict[str, NDArray[Any]]:
    """Each `(scans, series)`, by the name of its column."""
    courses = {"adjusted": result.adjusted, "fitted": result.fitted}
    if isinstance(result, Deconvolution):
        courses |= {"activity": result.activity, "activity_sd": result.activity_sd}
    for k, state in enumerate(STATES):
        courses |= {state: result.states[..., k], f"{state}_sd": result.states_sd[..., k]}
    return courses


def courses_text(
    names: Sequence[str], times: Sequence[NDArray[Any]], courses: Mapping[str, NDArray[Any]]
) -> str:
    scans = [len(run) for run in times]
    columns = {
        "region": np.repeat(np.array(names, object), sum(scans)),
        "run": np.tile(np.repeat(np.arange(len(scans)) + 1, scans), len(names)),
        "time_s": np.tile(np.concatenate(times), len(names)),
    }
    return csv_text(columns | {name: values.T.ravel() for name, values in courses.items()}, DIGITS)


def status_map(status: NDArray[np.uint8], space: Space) -> NDArray[np.uint8]:
    """Zero outside the mask; elsewhere one more than the index into `STATUSES`."""
    full = space.status.copy()
    full[space.status == OK] = status
    return (full + 1).astype(np.uint8)


def map_files(fit: Fit, space: Space) -> dict[str, Content]:
    """The contents by the ending of each file's name."""
    params, intervals = fit.params, fit.intervals()
    labels = dict(zip(params, _file_labels(list(params)), strict=True))
    files = (
        _map(space, "r2", fit.r2)
        | _map(space, "noise", fit.noise)
        | _map(space, "determined", np.stack(list(fit.determined.values()), axis=1), list(params))
    )
    for name, label in labels.items():
        files |= _map(space, label, params[name], [name])
        files |= _map(
            space, f"{label}-interval", np.stack(intervals[name], axis=1), [f"{name} low", f"{name} high"]
        )
    legend = {
        "kind": "recurva fmri maps",
        "version": _MAPS_VERSION,
        "tr": fit.tr,
        "method": fit._experiment.method,
        "parameters": labels,
        "determined_volumes": list(params),
    }
    return files | _status_files(fit._found["status"], space, legend)


def series_files(
    courses: Mapping[str, NDArray[Any]],
    noise: NDArray[Any],
    status: NDArray[np.uint8],
    space: Space,
    tr: float,
    start: float,
) -> dict[str, Content]:
    """Likewise for a deconvolution, with an image in time for each course `(scans, series)`."""

    def writer(values: NDArray[Any]) -> Content:
        return lambda path: space.image.series(space.unmask(values.T), tr, start).to_filename(path)

    files = {f"_{name}{space.image.series_extension}": writer(values) for name, values in courses.items()}
    legend = {
        "kind": "recurva fmri deconvolution",
        "version": _MAPS_VERSION,
        "tr": tr,
        "series": list(courses),
    }
    return files | _map(space, "noise", noise) | _status_files(status, space, legend)


def map_figure(fit: Fit, space: Space, title: str) -> Figure:
    """The best series, below the maps of its slice if it has one; a surface file has no mesh to draw on."""
    best, params = fit._best(), fit.params
    if not isinstance(space.image, Nifti):
        return fit.plot(f"{title}: {space.label(best)}")

    def where_responding(values: NDArray[Any]) -> Any:
        return space.unmask(
            np.where(fit.r2 >= min(_SHOWN_FIT * fit.r2[best], fit.r2[best]), values, np.nan), np.nan
        )

    efficacy = np.mean([params[name] for name in list(params)[: len(fit.conditions)]], axis=0)
    maps = [
        Map("Fit", "R²", space.unmask(np.maximum(fit.r2, 0), np.nan), "inferno", False),
        Map(
            "Mean efficacy" if fit.conditions[1:] else "Efficacy",
            "ε (1/s²)",
            where_responding(efficacy),
            "RdBu_r",
            True,
        ),
        Map("Autoregulation", "τf (s)", where_responding(params["tau_f"]), "viridis", False),
        Map("Onset delay", "Delay (s)", where_responding(params["delay"]), "PuOr_r", True),
    ]
    return brain_figure(maps, space.mean, space.image.affine, space.place(best), fit[best]._courses(), title)


def _map(space: Space, label: str, values: NDArray[Any], names: Sequence[str] = ()) -> dict[str, Content]:
    def write(path: Path) -> None:  # builds the image only when its turn comes
        space.image.maps(space.unmask(values), names or [label]).to_filename(path)

    return {f"_{label}{space.image.extension}": write}


def _status_files(status: NDArray[np.uint8], space: Space, legend: dict[str, Any]) -> dict[str, Content]:
    codes = {"status_codes": dict(enumerate(("outside the mask", *STATUSES)))}
    return {
        f"_status{space.image.extension}": space.image.maps(
            status_map(status, space), ["status"]
        ).to_filename,
        "_maps.json": json.dumps(legend | codes, indent=2) + "\n",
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

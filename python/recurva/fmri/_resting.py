"""The deconvolution of a subject's runs, one by one, keeping only what `recurva fmri` writes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import Array, require_memory
from ..io._output import Content, csv_text
from . import _files
from ._balloon import STATES
from ._deconvolution import Deconvolution, deconvolve
from ._screening import OK, STATUSES
from ._study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import NDArray

_BLOCK = 2**22  # numbers deconvolved at once; their results take twelve times as many
_MAPPED = ("activity", *STATES)  # the courses that are written for an image


@dataclass
class Resting:
    study: Study
    courses: dict[str, NDArray[Any]]  # each (scans, series), with the runs one after another
    noise: Array  # the root mean square over the runs
    status: NDArray[np.uint8]  # the worst in any run
    best: tuple[int, Deconvolution]  # the series with the least share of noise in any run

    def regions(self) -> dict[str, Any]:
        return {"region": self.study.names, "status": np.array(STATUSES)[self.status], "noise": self.noise}

    def files(self) -> dict[str, Content]:
        """The contents by the ending of each file's name."""
        study, times = self.study, [run.timing.times for run in self.study.runs]
        if study.space:
            return _files.series_files(
                self.courses, self.noise, self.status, study.space, study.tr, times[0][0]
            )
        return {
            ".csv": csv_text(self.regions(), _files.DIGITS),
            "-states.csv": _files.courses_text(study.names, times, self.courses),
        }

    def figure(self, title: str) -> Figure:
        (index, result), space = self.best, self.study.space
        return result.plot(f"{title}: {space.label(index) if space else self.study.names[index]}")


def deconvolve_study(study: Study, V0: str | float, **options: Any) -> Resting:
    """`options` go to `deconvolve`."""
    ends, series = np.cumsum([len(run.bold) for run in study.runs]), study.runs[0].bold.shape[1]
    if study.space:  # in single precision: the courses, and one of them in the image's shape
        places = len(_MAPPED) * series + study.space.status.size
        require_memory((int(ends[-1]), places // 2), cure="give a smaller --mask, or fewer runs")
    params = {} if isinstance(V0, str) else {"V0": V0}
    courses: dict[str, NDArray[Any]] = {}
    squares, status = np.zeros(series), np.full(series, OK, np.uint8)
    best, clearest = None, -np.inf
    for run, end in zip(study.runs, ends, strict=True):
        size = max(_BLOCK // len(run.bold), 1)
        own: dict[str, Any] = options | {
            "confounds": run.confounds.values,
            "times": run.timing.times,
            "params": params,
        }
        for first in range(0, series, size):
            block = slice(first, first + size)
            result = deconvolve(run.bold[:, block], run.timing.tr, **own)
            for name, values in _files.courses_of(result).items():
                if name in _MAPPED or not study.space:
                    if name not in courses:
                        courses[name] = np.empty((ends[-1], series), np.float32 if study.space else float)
                    courses[name][end - len(run.bold) : end, block] = values
            squares[block] += result.noise**2
            status[block] = np.maximum(status[block], result._found["status"])
            if (clarity := np.nan_to_num(result._clarity(), nan=-np.inf)).max() > clearest:
                k, clearest = int(clarity.argmax()), clarity.max()
                best = first + k, result[[k]][0]
    if best is None:
        reasons = " or ".join(STATUSES[code] for code in np.unique(status))
        raise ValueError(f"nothing could be deconvolved: every series is {reasons}")
    return Resting(study, courses, np.sqrt(squares / len(study.runs)), status, best)

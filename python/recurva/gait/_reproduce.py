"""The table of Castro et al., for each method and jump rule, on a recording with reference angles."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ._calibration import Calibration
from ._estimate import MODES
from ._summary import inclination, known_angles
from ._tracker import JumpRule, Method, estimate


class Score(NamedTuple):
    mean_error: float  # degrees, of the absolute error
    rmse: float  # degrees
    correlation: float


class Outcome(NamedTuple):
    scores: dict[str, Score | str]  # by angle; a string says why there is none
    modes: dict[str, float]  # percent of the samples


#: The paper's table 4.
PUBLISHED = {
    "trunk": Score(1.7469, 2.1659, 0.8038),
    "thigh": Score(1.1815, 1.3950, 0.9957),
    "shank": Score(1.2559, 1.4347, 0.9983),
    "hip": Score(4.9540, 5.8128, 0.8843),
    "knee": Score(1.2651, 1.9751, 0.9934),
}
_FILTERS: dict[str, tuple[Method, JumpRule]] = {
    "markov, phase rule": ("markov", "phase"),
    "markov, norm rule": ("markov", "norm"),
    "chain (default)": ("chain", "phase"),
}


def compare(
    acc: Mapping[str, Array],
    gyr: Mapping[str, Array],
    rate: float,
    calibration: Calibration,
    truth: Mapping[str, Array],
    span: slice,
) -> dict[str, Outcome]:
    """Run each filter over the whole recording, and score it in `span` with the mean difference removed."""
    if list(acc) == ["foot"]:
        raise ValueError("the paper's angles are of trunk, thigh and shank, but there is only a foot sensor")
    outcomes = {}
    for label, (method, rule) in _FILTERS.items():
        if (method, rule) == ("markov", "phase") and "foot" not in acc:
            outcomes[label] = Outcome(dict.fromkeys(PUBLISHED, "no foot sensor"), {})
            continue
        result = estimate(acc, gyr, rate, calibration, method=method, jump_rule=rule)
        sensors = result.calibration.sensors
        angles = {name: inclination(result, name) for name in sensors if sensors[name].faces_forward}
        angles |= known_angles(result)
        scores: dict[str, Score | str] = {}
        for name in PUBLISHED:
            if name not in angles:
                undetermined = name in sensors or name in result.calibration.undetermined
                scores[name] = "no flexion axis" if undetermined else "no sensor"
            else:
                scores[name] = (
                    _score(angles[name][span], truth[name][span]) if name in truth else "no reference"
                )
        shares = np.bincount(result.mode[span], minlength=len(MODES)) / len(result.mode[span])
        outcomes[label] = Outcome(scores, dict(zip(MODES, (100 * shares).tolist(), strict=True)))
    return outcomes


def _score(angle: Array, truth: Array) -> Score | str:
    known = np.isfinite(truth)
    if known.sum() < 2 or np.ptp(truth[known]) == 0:
        return "no reference"
    ours, theirs = (np.degrees(values[known] - values[known].mean()) for values in (angle, truth))
    scale = np.linalg.norm(ours) * np.linalg.norm(theirs)
    error = np.abs(ours - theirs)
    return Score(float(error.mean()), float(np.sqrt(np.mean(error**2))), float(ours @ theirs / (scale or 1)))

"""The table of Castro et al., for each method and jump rule, on a recording with reference angles."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._plotting.figures import COLOURS, GREY, panels
from .._support.checks import Array
from ._calibration import Calibration
from ._kinematics import MODES, inclination, known_angles
from ._signals import chains
from ._tracker import JumpRule, Method, estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Score(NamedTuple):
    mean_error: float  # degrees, of the absolute error
    rmse: float  # degrees
    correlation: float


class Outcome(NamedTuple):
    scores: dict[str, Score | str]  # by angle; a string says why there is none
    modes: dict[str, float]  # percent of the samples
    curves: dict[str, tuple[Array, Array]]  # each scored angle and its reference, in degrees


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
    outcomes, apart = {}, len(chains(acc)) > 1
    for label, (method, rule) in _FILTERS.items():
        if method == "markov" and (apart or (rule == "phase" and "foot" not in acc)):
            lack = "a gap in the chain" if apart else "no foot sensor"
            outcomes[label] = Outcome(dict.fromkeys(PUBLISHED, lack), {}, {})
            continue
        result = estimate(acc, gyr, rate, calibration, method=method, jump_rule=rule)
        sensors = result.calibration.sensors
        angles = {
            name: inclination(result.orientation, calibration, name)
            for name in sensors
            if sensors[name].faces_forward
        }
        angles |= known_angles(result)
        scores: dict[str, Score | str] = {}
        curves = {}
        for name in PUBLISHED:
            if name not in angles:
                undetermined = name in sensors or name in result.calibration.undetermined
                scores[name] = "no flexion axis" if undetermined else "no sensor"
            elif name in truth and _varies(truth[name][span]):
                curves[name] = _aligned(angles[name][span], truth[name][span])
                scores[name] = _score(*curves[name])
            else:
                scores[name] = "no reference"
        shares = np.bincount(result.mode[span], minlength=len(MODES)) / len(result.mode[span])
        outcomes[label] = Outcome(scores, dict(zip(MODES, (100 * shares).tolist(), strict=True)), curves)
    return outcomes


def plot(title: str, time: Array, outcomes: Mapping[str, Outcome]) -> Figure:
    """A panel for each angle that was scored."""
    references = {name: truth for outcome in outcomes.values() for name, (_, truth) in outcome.curves.items()}
    count = max(len(references), 1)
    with panels(count, size=(12, 1.6 + 2.1 * count), sharex=True) as (figure, grid):
        for axes, (name, truth) in zip(grid[:, 0], references.items(), strict=False):
            axes.plot(time, truth, color=GREY, linewidth=4, alpha=0.4, label="reference")
            for (label, outcome), colour in zip(outcomes.items(), COLOURS, strict=False):
                if name in outcome.curves:
                    axes.plot(time, outcome.curves[name][0], color=colour, linewidth=1, label=label)
            axes.set_ylabel(f"{name.capitalize()} (degrees)")
        grid[-1, 0].set(xlabel="Time (s)", xlim=time[[0, -1]])
        if references:
            figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
        figure.suptitle(f"{title}: " + ("mean difference removed" if references else "no angle to compare"))
    return figure


def _varies(truth: Array) -> bool:
    known = truth[np.isfinite(truth)]
    return len(known) > 1 and bool(np.ptp(known) > 0)


def _aligned(angle: Array, truth: Array) -> tuple[Array, Array]:
    return np.degrees(angle - np.nanmean(angle - truth)), np.degrees(truth)


def _score(angle: Array, truth: Array) -> Score:
    known = np.isfinite(truth)
    ours, theirs = (values[known] - values[known].mean() for values in (angle, truth))
    scale = np.linalg.norm(ours) * np.linalg.norm(theirs)
    error = np.abs(ours - theirs)
    return Score(float(error.mean()), float(np.sqrt(np.mean(error**2))), float(ours @ theirs / (scale or 1)))

"""Finds what belongs to a run by the BIDS naming rules, and settles its TR."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path

from ..io._json import read_object
from ..io._tables.lines import warn

_DEEPEST = 4  # folders between a data set's root and a run: subject, session, func
_SAME_TR = 1e-3  # relative; a header holds only seven digits, and a time column often fewer


def stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem


def companions(run: Path, ending: str) -> list[Path]:
    """The files such as `*_events.tsv` that apply to a run, the most specific first.

    One applies if its name's parts are among the run's, and it lies beside the run or, in a data set, above.
    """
    above = run.absolute().parents[:_DEEPEST]
    depth = next((k for k, folder in enumerate(above) if (folder / "dataset_description.json").exists()), 0)
    parts = set(stem(run).split("_"))
    found = []
    for folder in [run.parent, *above[1 : depth + 1]]:
        fitting = [path for path in folder.glob(f"*_{ending}") if set(path.name.split("_")[:-1]) <= parts]
        found += sorted(fitting, key=lambda path: (-path.name.count("_"), path.name))
    return found


def sidecar_tr(run: Path) -> dict[str, float]:
    """The RepetitionTime of the nearest sidecar that has one, by that file's name."""
    for path in filter(Path.is_file, [run.with_name(stem(run) + ".json"), *companions(run, "bold.json")]):
        if (value := read_object(path).get("RepetitionTime")) is not None:
            if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < 1e300:
                raise ValueError(f"{path}: RepetitionTime is {value!r}, but it must be a number of seconds")
            return {path.name: float(value)}
    return {}


def settle_tr(stated: Mapping[Path, Mapping[str, float]]) -> float:
    """The TR of all runs. A run's sources come in order of trust; a disagreement gets a warning."""
    chosen = {}
    for run, sources in stated.items():
        if not sources:
            raise ValueError(f"neither {run} nor a sidecar states the time between scans; give --tr SECONDS")
        (trusted, chosen[run]), *others = sources.items()
        for source, value in others:
            if not math.isclose(value, chosen[run], rel_tol=_SAME_TR):
                warn(
                    f"{run}: TR is {chosen[run]:g} s in {trusted} but {value:g} s in {source}; using "
                    f"{chosen[run]:g} s"
                )
    (first, tr), *rest = chosen.items()
    for run, value in rest:
        if not math.isclose(value, tr, rel_tol=_SAME_TR):
            raise ValueError(f"TR is {tr:g} s for {first} but {value:g} s for {run}; fit them separately")
    return tr

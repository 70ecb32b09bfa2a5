"""The inheritance principle of BIDS: which files apply to a recording."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

_DEEPEST = 4  # folders between a data set's root and a run: subject, session, data type
_EXTENSION = re.compile(r"(\.[dp]tseries\.nii|\.(func|time)\.gii|\.[^.]*)?(\.gz)?$", re.IGNORECASE)


def stem(path: Path) -> str:
    return _EXTENSION.sub("", path.name, count=1)


def companions(run: Path, ending: str, bare: bool = False) -> list[Path]:
    """The files such as `*_events.tsv` that apply to a run, the most specific first.

    By the inheritance principle, one applies if its name's parts are among the run's, and it lies beside the
    run or, in a data set, above. With `bare`, so does a file whose whole name is the ending.
    """
    above = run.absolute().parents[:_DEEPEST]
    depth = above.index(root) if (root := data_set_root(run)) else 0
    return applying(run, [run.parent, *above[1 : depth + 1]], ending, bare)


def name_parts(path: Path) -> list[str]:
    """An index is a number, and some releases of fMRIPrep drop its leading zeros."""
    return [re.sub(r"^(run|echo)-0+(?=\d)", r"\1-", part) for part in stem(path).split("_")]


def data_set_root(run: Path) -> Path | None:
    above = run.absolute().parents[:_DEEPEST]
    return next((folder for folder in above if (folder / "dataset_description.json").exists()), None)


def applying(run: Path, folders: Sequence[Path], ending: str, bare: bool = False) -> list[Path]:
    parts, found = set(name_parts(run)), []
    for folder in folders:
        paths = [*folder.glob(f"*_{ending}"), *(folder.glob(ending) if bare else ())]
        fitting = [path for path in paths if set(name_parts(path)[:-1]) <= parts]
        found += sorted(fitting, key=lambda path: (-path.name.count("_"), path.name))
    return found

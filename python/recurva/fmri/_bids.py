"""Finds what belongs to a run by the naming rules of BIDS and of fMRIPrep."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

from ..io._bids import applying, companions, data_set_root, name_parts, stem
from ..io._json import read_object

# The entities that tell apart the derivatives of one acquisition, and those that leave its voxels in place.
_DERIVED = {"space", "cohort", "res", "den", "hemi", "desc", "variant", "echo", "part", "atlas", "seg"}
_IN_PLACE = {"desc", "variant", "echo", "part"}

# As fMRIPrep names them, the latest first.
_CONFOUNDS = ("desc-confounds_timeseries.tsv", "desc-confounds_regressors.tsv", "bold_confounds.tsv")
_MASKS = ("desc-brain_mask.nii.gz", "desc-brain_mask.nii", "brainmask.nii.gz")


def common_name(paths: Sequence[Path]) -> str:
    """The parts that all the files' names have."""
    first, *others = (stem(path).removesuffix("_bold").split("_") for path in paths)
    return "_".join(part for part in first if all(part in other for other in others)) or stem(paths[0])


def entities(path: Path) -> dict[str, str]:
    """The key-value parts of a name."""
    return dict(part.split("-", 1) for part in name_parts(path) if "-" in part)


def events_file(run: Path) -> Path | None:
    """The run's own, or for a derivative, that of the raw data set that it was made from."""
    found = companions(run, "events.tsv")
    if not found and (root := data_set_root(run)):
        within = run.absolute().parent.relative_to(root)
        for raw in _raw_roots(root):
            found += applying(run, [raw / folder for folder in (within, *within.parents)], "events.tsv")
    return next(iter(found), None)


def confounds_file(run: Path) -> Path | None:
    return _derivative(run, _CONFOUNDS, _DERIVED)


def mask_file(run: Path) -> Path | None:
    return _derivative(run, _MASKS, _IN_PLACE)


def _raw_roots(root: Path) -> list[Path]:
    """Where a derivative says that its source is, then the two places that BIDS suggests."""
    links = read_object(root / "dataset_description.json").get("DatasetLinks")
    link = links.get("raw") if isinstance(links, dict) else None
    linked = [root / unquote(link.removeprefix("file://"))] if isinstance(link, str) else []
    around = [folder.parent for folder in (root, *root.parents[:2]) if folder.name == "derivatives"]
    return [*linked, *around, root / "sourcedata/raw", root / "sourcedata"]


def _derivative(run: Path, endings: Sequence[str], ignored: set[str]) -> Path | None:
    """The file beside the run whose entities are the run's, but for those ignored."""

    def identity(path: Path) -> dict[str, str]:
        return {key: value for key, value in entities(path).items() if key not in ignored}

    own = identity(run)
    found = (path for ending in endings for path in sorted(run.parent.glob(f"*_{ending}")))
    return next((path for path in found if own and identity(path) == own), None)

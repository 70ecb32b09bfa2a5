"""What `--out` means, for every command. Needs numpy alone."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from .._plotting.figures import render

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURES = (".png", ".svg", ".pdf")

# Nobody means a folder by a name that ends like this.
_FILES = {*FIGURES, ".jpg", ".jpeg", ".tif", ".tiff", ".eps", ".html", ".csv", ".tsv", ".txt", ".json"}
_FILES |= {".xls", ".xlsx", ".mat", ".npz", ".sto", ".mot", ".nii", ".gz", ".edf"}


def output_paths(out: Path, stem: str, *suffixes: str) -> list[Path]:
    """`out/stem` with each suffix; if `out` already ends in one of them, it names the files itself.

    Another of `FIGURES` at the end of `out` takes the place of ".png".
    """
    ending = "" if out.is_dir() else out.suffix.lower()
    kinds = [ending if suffix == ".png" and ending in FIGURES else suffix for suffix in suffixes]
    if ending in kinds:
        return [out if kind == ending else out.with_suffix(kind) for kind in kinds]
    if ending in _FILES:
        allowed = [kind for suffix in suffixes for kind in (FIGURES if suffix == ".png" else [suffix])]
        raise ValueError(f"--out is {out}, but it must be a folder or end in {', '.join(allowed)}")
    return [out / (stem + suffix) for suffix in suffixes]


def drawn(figure: Figure, path: Path) -> bytes:
    """The figure in the format that `path` names."""
    return render(figure, path.suffix[1:].lower())

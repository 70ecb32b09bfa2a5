"""4-D NIfTI runs in, and maps out."""

from __future__ import annotations

import gzip
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._support.checks import Array, require_memory
from .._support.optional import require
from ..io._tables.lines import warn
from ._experiment import EMPTY, FLAT, NON_FINITE, OK
from ._units import is_raw, to_percent

if TYPE_CHECKING:
    from numpy.typing import NDArray

OUTSIDE = -1  # in place of a status

_BLOCK = 2**23  # numbers read at once
_SAME_PLACE = 1e-2  # mm, between two affines
_BACKGROUND = 0.1  # of the brightness of the brain, below which a voxel is empty if there is no mask
_SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}


class Volume(NamedTuple):
    """Where the series lie: they are the voxels of `status` that are OK, in numpy's order."""

    status: NDArray[np.int8]
    mean: Array
    image: Any  # the first run, for its geometry

    def spread(self, values: NDArray[Any]) -> NDArray[np.float32]:
        """A value, or a row of them, at each series' voxel; NaN at flagged voxels and 0 outside the mask."""
        full = np.full(self.status.shape + values.shape[1:], np.nan, np.float32)
        full[self.status == OUTSIDE] = 0
        full[self.status == OK] = values
        return full

    def voxel(self, series: int) -> tuple[int, ...]:
        return tuple(np.argwhere(self.status == OK)[series].tolist())

    def nifti(self, values: NDArray[Any]) -> Any:
        """A new image in the runs' space."""
        image, header = type(self.image)(values, self.image.affine), self.image.header
        image.set_qform(*header.get_qform(coded=True))
        if header["sform_code"]:
            image.set_sform(*header.get_sform(coded=True))
        image.header.set_xyzt_units(header.get_xyzt_units()[0])
        return image


def is_image(path: Path) -> bool:
    return path.name.lower().endswith((".nii", ".nii.gz"))


def open_runs(paths: Sequence[Path]) -> dict[Path, Any]:
    """The images with their headers checked; no voxel is read yet."""
    images = {path: _open(path) for path in paths}
    first = images[paths[0]]
    for path, image in images.items():
        if len(image.shape) != 4 or image.shape[3] < 2:
            raise ValueError(f"{path} has shape {image.shape}, but a run must be 4-D, with time last")
        if not _same_grid(image, first):
            raise ValueError(
                f"{path} and {paths[0]} have different shapes or affines; bring the runs into one space"
            )
    return images


def header_tr(image: Any) -> dict[str, float]:
    """The TR if the header states one. Programs that know none leave 1 with no unit."""
    value, unit = float(str(image.header.get_zooms()[3])), image.header.get_xyzt_units()[1]
    stated = 0 < value < np.inf and (unit in _SECONDS or (unit == "unknown" and value != 1))
    return {"the header": value * _SECONDS.get(unit, 1)} if stated else {}


def read_voxels(images: dict[Path, Any], mask: Path | None, unit: str) -> tuple[list[Array], Volume, bool]:
    """Each run's `(scans, voxels)` in percent change, their places, and whether they had to be converted."""
    first = next(iter(images.values()))
    inside = np.ones(first.shape[:3], bool) if mask is None else _read_mask(mask, first)
    means, spreads = np.stack([_moments(path, image) for path, image in images.items()], axis=1)

    status = np.full(inside.shape, OK, np.int8)
    status[(spreads == 0).any(axis=0)] = FLAT
    status[((spreads == 0) & (means == 0)).any(axis=0)] = EMPTY
    status[~np.isfinite(spreads).all(axis=0)] = NON_FINITE
    status[~inside] = OUTSIDE
    live = status == OK
    if raw := live.any() and is_raw(means[:, live], spreads[:, live], unit):
        least = _BACKGROUND * np.percentile(means[0, live], 98) if mask is None else 0
        status[live & (means <= max(least, 0)).any(axis=0)] = EMPTY
    if not (live := status == OK).any():
        raise ValueError(f"every voxel{' in the mask' * bool(mask)} is flat, empty or not finite in some run")

    scans = sum(image.shape[3] for image in images.values())
    require_memory((2, scans, int(live.sum())), cure="give a smaller --mask, or fewer runs")
    runs = []
    for path, image in images.items():
        run = np.vstack([block[live].T for block in _blocks(path, image)])
        runs.append(to_percent(run) if raw else run)
    return runs, Volume(status, np.nan_to_num(means[0], posinf=0, neginf=0), first), raw


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    nibabel = require("nibabel", "reading NIfTI")
    path.open("rb").close()  # so that a missing file is reported as one
    damaged = (nibabel.filebasedimages.ImageFileError, nibabel.spatialimages.HeaderDataError)
    try:
        yield
    except (*damaged, OSError, EOFError, ValueError, zlib.error) as error:
        raise ValueError(f"{path} is not a whole NIfTI image: {error}") from None


def _open(path: Path) -> Any:
    with _reading(path):
        image = require("nibabel", "reading NIfTI").load(path)
    if not hasattr(image, "set_qform") or image.get_data_dtype().kind not in "fiu":
        raise ValueError(f"{path} must be a NIfTI volume of real numbers")
    if min(image.shape, default=0) < 1:
        raise ValueError(f"{path} is damaged: its header gives the shape {image.shape}")
    require_memory((8, *image.shape[:3]), cure=f"is the header of {path} damaged?")
    return image


@contextmanager
def _voxels(path: Path, image: Any) -> Iterator[Any]:
    """The image's array, unread. nibabel stops short of gzip's checksum, so the rest is read afterwards."""
    with _reading(path):
        if not path.name.lower().endswith(".nii.gz"):
            yield image.dataobj
            return
        with gzip.open(path) as file:
            yield image.from_file_map(image.make_file_map({"image": file}), mmap=False).dataobj
            while file.read(_BLOCK):
                pass


def _same_grid(one: Any, other: Any) -> bool:
    return one.shape[:3] == other.shape[:3] and np.allclose(one.affine, other.affine, 0, _SAME_PLACE)


def _read_mask(path: Path, run: Any) -> NDArray[np.bool_]:
    image = _open(path)
    if len(image.shape) < 3 or np.prod(image.shape[3:]) != 1:
        raise ValueError(f"{path} has shape {image.shape}, but a mask must be 3-D")
    with _voxels(path, image) as voxels:
        inside = np.asarray(voxels).reshape(image.shape[:3]) > 0
    if not _same_grid(image, run):
        warn(f"{path} is on another grid than the runs; it was resampled to theirs")
        resample = require("nilearn.image", "a mask on another grid").resample_img
        source = type(image)(inside.astype(np.uint8), image.affine)
        moved = resample(source, run.affine, run.shape[:3], "nearest", force_resample=True, copy_header=True)
        inside = np.asarray(moved.dataobj) > 0
    if not inside.any():
        raise ValueError(f"the mask {path} holds no voxel of the runs")
    return np.asarray(inside)


def _blocks(path: Path, image: Any) -> Iterator[Array]:
    """A few volumes at a time, so that memory goes with the mask and not with the image."""
    volumes = max(_BLOCK // int(np.prod(image.shape[:3])), 1)
    with _voxels(path, image) as voxels:
        for first in range(0, image.shape[3], volumes):
            yield np.asarray(voxels[..., first : first + volumes], np.float64)


def _moments(path: Path, image: Any) -> Array:
    """Each voxel's mean and standard deviation, which is exactly zero for a flat one."""
    origin, sums = None, np.zeros((2, *image.shape[:3]))
    with np.errstate(invalid="ignore", over="ignore"):
        for block in _blocks(path, image):
            origin = block[..., :1].copy() if origin is None else origin
            change = block - origin
            sums += change.sum(axis=3), np.square(change).sum(axis=3)
        shift, square = sums / image.shape[3]
        return np.stack(
            [np.squeeze(np.asarray(origin), 3) + shift, np.sqrt(np.maximum(square - shift**2, 0))]
        )

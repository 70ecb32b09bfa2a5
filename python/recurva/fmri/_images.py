"""Takes the series out of a subject's images, and puts results back in their places."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._support.checks import Array, require_memory
from ._bids import entities
from ._image import Image, reading
from ._nifti import Nifti
from ._screening import EMPTY, FLAT, NON_FINITE, OK
from ._surfaces import Cifti, Gifti
from ._units import is_raw, to_percent

if TYPE_CHECKING:
    from numpy.typing import NDArray

OUTSIDE = -1  # in place of a status

_BACKGROUND = 0.1  # of the brightness of the brain, below which a voxel is empty if there is no mask


class Space(NamedTuple):
    """Where the series lie: they are the places of `status` that are OK, in numpy's order."""

    status: NDArray[np.int8]
    mean: Array
    image: Image  # the first run

    def unmask(self, values: NDArray[Any], outside: float = 0.0) -> NDArray[np.float32]:
        """A value, or a row of them, at each series' place; NaN at flagged places."""
        full = np.full(self.status.shape + values.shape[1:], np.nan, np.float32)
        full[self.status == OUTSIDE] = outside
        full[self.status == OK] = values
        return full

    def place(self, series: int) -> tuple[int, ...]:
        return tuple(np.argwhere(self.status == OK)[series].tolist())

    def label(self, series: int) -> str:
        place = self.place(series)
        return f"{self.image.element[0]} {place if place[1:] else place[0]}"


def is_image(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith((".nii", ".gii"))


def open_runs(paths: Sequence[Path]) -> dict[Path, Image]:
    """The images, with their headers checked."""
    images = {path: _open(path) for path in paths}
    first = images[paths[0]]
    if len({entities(path).get("hemi") for path in paths} - {None}) > 1:
        raise ValueError("the runs are of different hemispheres; give each hemisphere a command of its own")
    for path, image in images.items():
        if type(image) is not type(first) or not first.same_space(image):
            raise ValueError(
                f"{path} and {paths[0]} have different formats, shapes, affines or structures; bring the "
                "runs into one space"
            )
    return images


def read_series(
    images: Mapping[Path, Image],
    masks: Sequence[Path],
    unit: str,
    dropped: Mapping[Path, NDArray[np.bool_]],
) -> tuple[list[Array], Space, bool]:
    """Each run's `(scans, series)` in percent change, their places, and whether they had to be converted.

    A series lies within every mask. The scans that are `dropped` become NaN and count towards no mean.
    """
    first = next(iter(images.values()))
    inside = np.ones(first.shape, bool)
    for mask in masks:
        if not (inside := inside & first.read_mask(mask)).any():
            raise ValueError(f"the mask {mask} holds no {first.element[0]} of the runs")
    means, sds = np.stack([_moments(image, ~dropped[path]) for path, image in images.items()], axis=1)

    status = np.full(inside.shape, OK, np.int8)
    status[(sds == 0).any(axis=0)] = FLAT
    status[((sds == 0) & (means == 0)).any(axis=0)] = EMPTY
    status[~np.isfinite(sds).all(axis=0)] = NON_FINITE
    status[~inside] = OUTSIDE
    live = status == OK
    if raw := bool(live.any()) and is_raw(means[:, live], sds[:, live], unit):
        air = isinstance(first, Nifti) and not masks
        least = _BACKGROUND * np.percentile(means[0, live], 98) if air else 0
        status[live & (means <= max(least, 0)).any(axis=0)] = EMPTY
    if not (live := status == OK).any():
        where = first.element[0] + " in the mask" * bool(masks)
        raise ValueError(f"every {where} is flat, empty or not finite in some run")

    scans = sum(image.header.scans for image in images.values())
    require_memory((2, scans, int(live.sum())), cure="give a smaller --mask, or fewer runs")
    runs = []
    for path, image in images.items():
        run = np.vstack([block[live].T for block in image.blocks()])
        run[dropped[path]] = np.nan
        runs.append(to_percent(run) if raw else run)
    return runs, Space(status, np.nan_to_num(means[0], posinf=0, neginf=0), first), raw


def _open(path: Path) -> Image:
    name = path.name.lower()
    kind = Gifti if name.endswith((".gii", ".gii.gz")) else Cifti if "tseries.nii" in name else Nifti
    with reading(path, kind.format) as nibabel:
        image = nibabel.load(path)
    if isinstance(image, nibabel.Cifti2Image):
        return Cifti(path, image)
    return Gifti(path, image) if kind is Gifti else Nifti(path, image)


def _moments(image: Image, kept: NDArray[np.bool_]) -> Array:
    """Each place's mean and standard deviation, which is exactly zero for a flat one."""
    if not kept.any():
        raise ValueError(f"every scan of {image.path} is marked as not yet steady")
    origin, sums, first = None, np.zeros((2, *image.shape)), 0
    with np.errstate(invalid="ignore", over="ignore"):
        for block in image.blocks():
            wanted, first = kept[first : first + block.shape[-1]], first + block.shape[-1]
            if wanted.any():
                block = block if wanted.all() else block[..., wanted]
                origin = block[..., :1].copy() if origin is None else origin
                change = block - origin
                sums += change.sum(axis=-1), np.square(change).sum(axis=-1)
        shift, square = sums / kept.sum()
        return np.stack([np.asarray(origin)[..., 0] + shift, np.sqrt(np.maximum(square - shift**2, 0))])

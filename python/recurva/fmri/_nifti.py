"""Runs that are 4-D NIfTI volumes."""

from __future__ import annotations

import gzip
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import Array, require_memory
from .._support.optional import require
from ..io._tables.lines import warn
from ._image import BLOCK, Image, reading
from ._timing import Header

if TYPE_CHECKING:
    from numpy.typing import NDArray

_SAME_PLACE = 1e-2  # mm, between two affines

# The bits of xyzt_units that count, and the codes of time, by nifti1.h.
_SPACE_BITS, _TIME_BITS = 0x07, 0x38
_UNKNOWN, _SECOND = 0, 8
_SECONDS = {_SECOND: 1.0, 16: 1e-3, 24: 1e-6}


class Nifti(Image):
    format = "NIfTI"
    element = ("voxel", "voxels")
    extension = ".nii.gz"

    def __init__(self, path: Path, image: Any) -> None:
        self.path, self._image = path, _checked(path, image)
        if len(image.shape) != 4 or image.shape[3] < 2:
            raise ValueError(f"{path} has shape {image.shape}, but a run must be 4-D, with time last")
        self.shape, self.affine = image.shape[:3], image.affine

        # Programs that know no TR leave 1 with no unit.
        step, start = (float(str(value)) for value in (image.header.get_zooms()[3], image.header["toffset"]))
        unit = int(image.header["xyzt_units"]) & _TIME_BITS
        stated = 0 < step < np.inf and (unit in _SECONDS or (unit == _UNKNOWN and step != 1))
        second = _SECONDS.get(unit, 1.0)
        self.header = Header(image.shape[3], {"the header": step * second} if stated else {}, start * second)

    def blocks(self) -> Iterator[Array]:
        with _voxels(self.path, self._image) as voxels:
            for span in self._spans():
                yield np.asarray(voxels[..., span], np.float64)

    def same_space(self, other: Any) -> bool:
        return other.shape[:3] == self.shape and np.allclose(other.affine, self.affine, 0, _SAME_PLACE)

    def read_mask(self, path: Path) -> NDArray[np.bool_]:
        with reading(path, self.format) as nibabel:
            image = nibabel.load(path)
        if len(_checked(path, image).shape) < 3 or np.prod(image.shape[3:]) != 1:
            raise ValueError(f"{path} has shape {image.shape}, but a mask must be 3-D")
        with _voxels(path, image) as voxels:
            inside = np.asarray(voxels).reshape(image.shape[:3]) > 0
        if not self.same_space(image):
            warn(f"{path} is on another grid than the runs; it was resampled to theirs")
            resample = require("nilearn.image", "a mask on another grid").resample_img
            source = type(image)(inside.astype(np.uint8), image.affine)
            moved = resample(
                source, self.affine, self.shape, "nearest", force_resample=True, copy_header=True
            )
            inside = np.asarray(moved.dataobj) > 0
        return np.asarray(inside)

    def maps(self, values: NDArray[Any], names: Sequence[str]) -> Any:
        image, header = type(self._image)(values, self.affine), self._image.header
        image.set_qform(*header.get_qform(coded=True))
        if header["sform_code"]:
            image.set_sform(*header.get_sform(coded=True))
        space = int(header["xyzt_units"]) & _SPACE_BITS
        image.header["xyzt_units"] = space if space < 4 else _UNKNOWN
        return image

    def series(self, values: NDArray[Any], tr: float, start: float) -> Any:
        header = (image := self.maps(values, ())).header
        header["pixdim"][4], header["toffset"] = tr, start
        header["xyzt_units"] |= _SECOND
        return image


def _checked(path: Path, image: Any) -> Any:
    if not hasattr(image, "set_qform") or image.get_data_dtype().kind not in "fiu":
        raise ValueError(f"{path} must be a NIfTI volume of real numbers")
    if min(image.shape, default=0) < 1:
        raise ValueError(f"{path} is damaged: its header gives the shape {image.shape}")
    require_memory((8, *image.shape[:3]), cure=f"is the header of {path} damaged?")
    return image


@contextmanager
def _voxels(path: Path, image: Any) -> Iterator[Any]:
    """The image's array, unread. nibabel stops short of gzip's checksum, so the rest is read afterwards."""
    with reading(path, Nifti.format):
        if not path.name.lower().endswith(".nii.gz"):
            yield image.dataobj
            return
        with gzip.open(path) as file:
            yield image.from_file_map(image.make_file_map({"image": file}), mmap=False).dataobj
            while file.read(BLOCK):
                pass

"""Runs on the cortical surface: GIFTI for one hemisphere, CIFTI for grayordinates or parcels."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import Array
from .._support.optional import require
from ._image import Image, reading
from ._timing import Header

if TYPE_CHECKING:
    from numpy.typing import NDArray

_STRUCTURE = "AnatomicalStructurePrimary"
_NOT_SERIES = (1002, 1008, 1009, 2002)  # the intents of labels, points, triangles and node indices
_LONGEST_STEP = 30.0  # s; GIFTI gives TimeStep no unit, and FreeSurfer writes milliseconds


class Gifti(Image):
    format = "GIFTI"
    element = ("vertex", "vertices")
    extension = ".func.gii"

    def __init__(self, path: Path, image: Any) -> None:
        self.path = path
        if any(array.intent in _NOT_SERIES for array in image.darrays):
            raise ValueError(f"{path} holds a mesh, labels or sparse data, but a run must be a time series")
        self._values = _columns(path, image)
        if self._values.shape[1] < 2:
            raise ValueError(f"{path} has one value for each vertex, but a run must be a time series")
        about = dict(image.darrays[0].meta) | dict(image.meta)
        self.shape, self.structure = self._values.shape[:1], about.get(_STRUCTURE)
        step = 0.0
        with suppress(ValueError):
            step = float(about.get("TimeStep", 0))
        step /= 1000 if step > _LONGEST_STEP else 1
        self.header = Header(self._values.shape[1], {"TimeStep": step} if 0 < step < np.inf else {})

    def blocks(self) -> Iterator[Array]:
        return (self._values[:, span].astype(float) for span in self._spans())

    def same_space(self, other: Any) -> bool:
        return other.shape == self.shape and len({other.structure, self.structure} - {None}) < 2

    def read_mask(self, path: Path) -> NDArray[np.bool_]:
        with reading(path, self.format) as nibabel:
            image = nibabel.load(path)
        if not hasattr(image, "darrays") or (values := _columns(path, image)).shape != (*self.shape, 1):
            raise ValueError(
                f"the mask {path} must be GIFTI, with a value for each of {self.shape[0]} vertices"
            )
        if len({image.meta.get(_STRUCTURE), self.structure} - {None}) > 1:
            raise ValueError(f"the mask {path} is not of {self.structure}, as the runs are")
        return np.asarray(values[:, 0] > 0)

    def maps(self, values: NDArray[Any], names: Sequence[str]) -> Any:
        return self._image(values, "NIFTI_INTENT_NONE", [{"Name": name} for name in names])

    def series(self, values: NDArray[Any], tr: float, start: float) -> Any:
        return self._image(values, "NIFTI_INTENT_TIME_SERIES", [{"TimeStep": f"{tr:g}"}] * values.shape[1])

    def _image(self, values: NDArray[Any], intent: str, about: Sequence[Mapping[str, str]]) -> Any:
        gifti = require("nibabel.gifti", "writing GIFTI")
        columns = np.ascontiguousarray(values.reshape(len(values), -1).T, np.float32)
        arrays = [
            gifti.GiftiDataArray(column, intent, meta=meta)
            for column, meta in zip(columns, about, strict=True)
        ]
        meta = gifti.GiftiMetaData({_STRUCTURE: self.structure} if self.structure else {})
        return gifti.GiftiImage(darrays=arrays, meta=meta)


def _columns(path: Path, image: Any) -> NDArray[Any]:
    """`(vertices, k)`, from an array for each scan as the standard has it, or from one of two dimensions."""
    arrays = [np.asarray(array.data) for array in image.darrays]
    if (
        any(a.ndim not in (1, 2) or a.dtype.kind not in "fiu" or not a.size for a in arrays)
        or len({len(a) for a in arrays}) != 1
    ):
        raise ValueError(f"{path} must hold arrays of real numbers, each with a value for every vertex")
    return np.column_stack(arrays)


class Cifti(Image):
    format = "CIFTI"

    def __init__(self, path: Path, image: Any) -> None:
        self.path, self._image = path, image
        with reading(path, self.format) as nibabel:
            axes = [image.header.get_axis(k) for k in range(image.ndim)]
        kinds = {nibabel.cifti2.BrainModelAxis: "Dense", nibabel.cifti2.ParcelsAxis: "Parcel"}
        if len(axes) != 2 or not isinstance(axes[0], nibabel.cifti2.SeriesAxis) or type(axes[1]) not in kinds:
            raise ValueError(f"{path} is not a CIFTI time series, such as a .dtseries.nii or a .ptseries.nii")
        time, self.places = axes
        if image.shape != (len(time), len(self.places)):
            raise ValueError(
                f"{path} is damaged: its header does not describe an array of shape {image.shape}"
            )
        self._dense = kinds[type(self.places)] == "Dense"
        self.shape = (len(self.places),)
        self.element = ("grayordinate", "grayordinates") if self._dense else ("parcel", "parcels")
        self.extension = ".dscalar.nii" if self._dense else ".pscalar.nii"
        stated = time.unit == "SECOND" and 0 < time.step < np.inf
        self.header = Header(len(time), {"the header": float(time.step)} if stated else {}, float(time.start))

    @property
    def series_extension(self) -> str:
        return self.extension.replace("scalar", "tseries")

    def blocks(self) -> Iterator[Array]:
        with reading(self.path, self.format):
            values = np.asanyarray(self._image.dataobj)  # mapped, not read: time is the file's fastest axis
            for span in self._spans():
                yield np.asarray(values[span].T, np.float64)

    def same_space(self, other: Any) -> bool:
        return bool(other.places == self.places)

    def read_mask(self, path: Path) -> NDArray[np.bool_]:
        with reading(path, self.format) as nibabel:
            image = nibabel.load(path)
            fits = isinstance(image, nibabel.Cifti2Image) and image.shape == (1, *self.shape)
            if fits and image.header.get_axis(1) == self.places:
                return np.asarray(np.asarray(image.dataobj)[0] > 0)
        raise ValueError(f"the mask {path} must be CIFTI, with one map of the runs' {self.element[1]}")

    def maps(self, values: NDArray[Any], names: Sequence[str]) -> Any:
        axis = require("nibabel.cifti2", "writing CIFTI").ScalarAxis(list(names))
        return self._new(values, axis, "ConnDenseScalar" if self._dense else "ConnParcelScalr")

    def series(self, values: NDArray[Any], tr: float, start: float) -> Any:
        axis = require("nibabel.cifti2", "writing CIFTI").SeriesAxis(start, tr, values.shape[1])
        return self._new(values, axis, "ConnDenseSeries" if self._dense else "ConnParcelSries")

    def _new(self, values: NDArray[Any], axis: Any, intent: str) -> Any:
        rows = values.reshape(len(values), -1).T.astype(np.float32)
        image = type(self._image)(rows, (axis, self.places))
        image.nifti_header.set_intent(intent, name=intent)
        return image

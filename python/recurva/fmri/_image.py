"""What a run's image offers, whether its series lie in a volume or on a surface."""

from __future__ import annotations

import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar
from xml.parsers.expat import ExpatError

import numpy as np

from .._support.checks import Array
from .._support.optional import require
from ._timing import Header

if TYPE_CHECKING:
    from numpy.typing import NDArray

BLOCK = 2**23  # numbers read at once


class Image(ABC):
    """One run's file, with its header checked.

    Attributes:
        shape: Of one scan.
        element: What one place in it is called, and several.
        extension: Of its maps' files.
    """

    format: ClassVar[str]
    path: Path
    shape: tuple[int, ...]
    header: Header
    element: tuple[str, str]
    extension: str

    @abstractmethod
    def blocks(self) -> Iterator[Array]:
        """A few scans at a time, with time last, so that memory goes with the mask and not with the image."""

    @abstractmethod
    def same_space(self, other: Any) -> bool:
        """Whether another run of this class has its series in the same places."""

    @abstractmethod
    def read_mask(self, path: Path) -> NDArray[np.bool_]:
        """A mask in this run's format, in the shape of one scan."""

    @abstractmethod
    def maps(self, values: NDArray[Any], names: Sequence[str]) -> Any:
        """A nibabel image in this run's space. With several names, `values` has a last axis for them."""

    @abstractmethod
    def series(self, values: NDArray[Any], tr: float, start: float) -> Any:
        """Likewise, with time as the last axis."""

    @property
    def series_extension(self) -> str:
        return self.extension

    def _spans(self) -> Iterator[slice]:
        scans = max(BLOCK // int(np.prod(self.shape)), 1)
        return (slice(first, first + scans) for first in range(0, self.header.scans, scans))


@contextmanager
def reading(path: Path, kind: str) -> Iterator[Any]:
    """Gives nibabel, and turns whatever a damaged file makes it raise into one message."""
    nibabel = require("nibabel", f"reading {kind}")
    path.open("rb").close()  # so that a missing file is reported as one
    damaged = (
        nibabel.filebasedimages.ImageFileError,
        nibabel.spatialimages.HeaderDataError,
        nibabel.cifti2.Cifti2HeaderError,
    )
    plain = (OSError, EOFError, ValueError, LookupError, TypeError, AttributeError, AssertionError)
    try:
        yield nibabel
    except (*damaged, *plain, ExpatError, zlib.error) as error:
        raise ValueError(f"{path} is not a whole {kind} image: {error}") from None

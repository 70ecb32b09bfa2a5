"""The versioned envelope that every pickled object travels in."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np


class Saved:
    """Makes a class picklable and copyable through a dictionary of plain values with a format version.

    A subclass gives `_save` and `_load`. `_load` must check what it is given as a constructor would. When
    the dictionary changes, raise `_format` and teach `_load` to read the earlier versions too.
    """

    _format: ClassVar[int] = 1

    def _save(self) -> dict[str, Any]:
        """Numbers, strings, arrays, other `Saved` objects, and lists, tuples and dictionaries of them."""
        raise NotImplementedError

    def _load(self, saved: dict[str, Any], version: int) -> None:
        """Set up this still empty object from what `_save` returned in format `version`."""
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        content = self._save()
        return {"format": self._format, "content": content, "checksum": _checksum(content)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        name = type(self).__name__
        version = state.get("format") if isinstance(state, dict) else None
        if not isinstance(version, int) or version < 1:
            raise ValueError(f"this saved {name} is damaged: it has no format version")
        if version > self._format:
            raise ValueError(
                f"this {name} was saved in format version {version}, but this release reads up to version "
                f"{self._format}; upgrade recurva"
            )
        try:
            if _checksum(state["content"]) != state["checksum"]:
                raise ValueError("its checksum does not match")
            self._load(state["content"], version)
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise ValueError(f"this saved {name} is damaged: {error}") from error


def _checksum(value: object, total: int = 0) -> int:
    """CRC-32 of the plain values; nested objects answer for themselves. Part of the saved format."""
    if isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, list | tuple):
        for item in value:
            total = _checksum(item, total)
        return total
    if isinstance(value, str):
        value = value.encode()
    elif isinstance(value, int | float | np.generic | np.ndarray):
        value = np.asarray(value, "<f8").tobytes()
    return zlib.crc32(value, total) if isinstance(value, bytes) else total

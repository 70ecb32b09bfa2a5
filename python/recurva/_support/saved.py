"""The versioned envelope that every pickled object travels in."""

from __future__ import annotations

import copyreg
import re
import zlib
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np


class Saved:
    """Makes a class picklable and copyable through a dictionary of plain values with a format version.

    A subclass gives `_save` and `_load`, unless its attributes are its constructor's arguments. `_load` must
    check what it is given as a constructor would. When the dictionary changes, raise `_format` and teach
    `_load` to read the earlier versions too.
    """

    _format: ClassVar[int] = 1

    def _save(self) -> dict[str, Any]:
        """Numbers, strings, arrays, other `Saved` objects, and lists, tuples and dictionaries of them."""
        return dict(vars(self))

    def _load(self, saved: dict[str, Any], version: int) -> None:
        """Set up this still empty object from what `_save` returned in format `version`."""
        self.__init__(**saved)  # type: ignore[misc]

    def __reduce__(self) -> tuple[Any, ...]:
        return copyreg.__newobj__, (type(self),), _packed(self.__getstate__())  # type: ignore[attr-defined]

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
            content = _unpacked(state["content"])
            if _checksum(content) != state["checksum"]:
                raise ValueError("its checksum does not match")
            self._load(content, version)
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise ValueError(f"this saved {name} is damaged: {error}") from error


def _packed(value: Any) -> Any:
    """With arrays as bytes. Part of the saved format.

    numpy's own pickles name its private modules, and one damaged byte in them can crash the interpreter.
    """
    if isinstance(value, np.ndarray):
        return "ndarray", value.dtype.str, value.shape, value.tobytes()
    return value.item() if isinstance(value, np.generic) else _each(_packed, value)


def _unpacked(value: Any) -> Any:
    if not (isinstance(value, tuple) and len(value) == 4 and isinstance(value[3], bytes)):
        return _each(_unpacked, value)
    tag, dtype, shape, data = value
    if tag != "ndarray" or not re.fullmatch("[<>|][biuf][1248]", dtype):
        raise ValueError(f"it holds {tag!r} of {dtype!r} in place of an array of real numbers")
    return np.frombuffer(data, dtype).reshape(shape).copy()


def _each(convert: Callable[[Any], Any], value: Any) -> Any:
    if type(value) is dict:
        return {key: convert(item) for key, item in value.items()}
    return type(value)(map(convert, value)) if type(value) in (list, tuple) else value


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

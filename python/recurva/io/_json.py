"""The one reader of JSON settings: sidecars, a motor's constants and calibrations."""

from __future__ import annotations

import json
import os
from typing import Any

MAX_JSON = 10**8  # bytes


def read_object(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The JSON object in a file."""
    with open(path, "rb") as file:
        content = file.read(MAX_JSON + 1)
    if len(content) > MAX_JSON:
        raise ValueError(f"{os.fspath(path)} is over the limit of {MAX_JSON // 10**6} MB for a JSON file")
    return parse_object(content, os.fspath(path))


def parse_object(content: str | bytes, source: str) -> dict[str, Any]:
    """The JSON object in a text. Stray bytes of a code page can spoil only its strings, so they pass."""
    if isinstance(content, bytes):
        content = content.decode(json.detect_encoding(content), "replace")
    try:
        found = json.loads(content, object_pairs_hook=_unambiguous)
    except json.JSONDecodeError as error:
        raise ValueError(f"{source} is not JSON: line {error.lineno}: {error.msg}") from None
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{source} cannot be read: {error}") from None
    if not isinstance(found, dict):
        raise ValueError(f'{source} must hold one JSON object, as in {{"name": 1.5}}')
    return found


def _unambiguous(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    for key, value in pairs:
        if found[key] is not value and found[key] != value:
            raise ValueError(f"{key!r} is given twice, with different values")
    return found

"""The variables of a MATLAB file, as named columns and lines of settings."""

from __future__ import annotations

import pickle
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._support.checks import Array
from ..._support.optional import require

_LONGEST_TEXT = 1000  # characters of a string that may be a setting
_LOADER = """import sys
sys.path[:] = sys.argv[2:]
import pickle, scipy.io
pickle.dump(scipy.io.loadmat(sys.argv[1], appendmat=False, simplify_cells=True), sys.stdout.buffer)
"""


def is_matlab(source: str) -> bool:
    with open(source, "rb") as file:
        head = file.read(128)
    return head.startswith(b"MATLAB") and head[126:] in (b"IM", b"MI")


def read_variables(source: str) -> tuple[list[dict[str, Array]], list[str]]:
    """The columns, grouped by their length with the longest first; and a line for each number and string.

    A matrix's longer side is time. Its columns are named like `walk.acc 1`.
    """
    groups: dict[int, dict[str, Array]] = defaultdict(dict)
    settings = []
    for name, value in _leaves("", _load(source)):
        if isinstance(value, str):
            settings += [f"{name}: {' '.join(value.split())}"] if len(value) <= _LONGEST_TEXT else []
        elif value.size == 1:
            settings.append(f"{name}: {value.item():.15g}")
        elif value.ndim == 1:
            groups[len(value)][name] = value
        else:
            columns = value.T if len(value) >= value.shape[1] else value
            groups[columns.shape[1]] |= {f"{name} {k}": column for k, column in enumerate(columns, 1)}
    if not groups:
        raise ValueError(
            f"{source} holds no vector or matrix of real numbers; if it holds a table or another object, "
            "save that with writetable, or as a struct of arrays"
        )
    return [groups[length] for length in sorted(groups, reverse=True)], settings


def _load(source: str) -> Any:
    with open(source, "rb") as file:
        if not file.read(10).endswith(b"7.3"):
            return _from_scipy(source)
    h5py = require("h5py", "reading a MATLAB file of version 7.3")
    try:
        with h5py.File(source, "r") as root:
            return _from_hdf5(root)
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise ValueError(f"{source} is a damaged MATLAB file ({error})") from None


def _from_scipy(source: str) -> Any:
    """In a process of its own, because one damaged byte can crash SciPy's reader."""
    command = [sys.executable, "-W", "ignore", "-c", _LOADER, source, *map(str, sys.path)]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "SciPy's reader crashed"
        raise ValueError(f"{source} is a damaged MATLAB file, or too large ({cause})")
    return pickle.loads(done.stdout)


def _from_hdf5(node: Any) -> Any:
    """As `loadmat` gives it. Links and data in other files are left out: MATLAB writes neither."""
    import h5py  # type: ignore[import-untyped, import-not-found, unused-ignore]

    if isinstance(node, h5py.Group):
        own = (name for name in node if isinstance(node.get(name, getlink=True), h5py.HardLink))
        return {name: _from_hdf5(node[name]) for name in own if not name.startswith("#")}
    if node.external or node.is_virtual or {"MATLAB_empty", "MATLAB_object_decode"} & set(node.attrs):
        return None
    values = np.asarray(node).T
    if h5py.check_dtype(ref=node.dtype):
        return [_from_hdf5(node.file[reference]) for reference in values.ravel()]
    return "".join(map(chr, values.ravel())) if node.attrs.get("MATLAB_class") == b"char" else values


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Every string, and every real array of up to two dimensions, within structs and cells."""
    if hasattr(value, "_fieldnames"):  # SciPy leaves a struct in a matrix of cells as an object
        value = {field: getattr(value, field) for field in value._fieldnames}
    if isinstance(value, Mapping):
        for field, item in value.items():
            if not field.startswith("__"):
                yield from _leaves(f"{name}.{field}".lstrip("."), item)
    elif isinstance(value, str):
        yield name, value
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for k, item in enumerate(value if isinstance(value, list) else value.ravel(), 1):
            fields = item.items() if isinstance(item, Mapping) else ()
            labels = (v for key, v in fields if key.lower() in ("name", "label") and isinstance(v, str))
            yield from _leaves(f"{name}.{next(labels, k)}", item)
    elif isinstance(value, np.ndarray | np.generic | int | float):
        array = np.squeeze(value)
        if array.dtype.kind in "biuf" and array.size and array.ndim <= 2:
            yield name, array

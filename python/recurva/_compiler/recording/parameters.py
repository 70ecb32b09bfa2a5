"""The `p` that a model function receives."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np


class Parameters(Mapping[str, Any]):
    """Read-only values by name: `p.length` or `p["length"]`."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        vars(self).update(values)

    def __getitem__(self, name: str) -> Any:
        if name not in vars(self):
            raise KeyError(_missing(self, name))
        return vars(self)[name]

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(_missing(self, name))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"p.{name} cannot be assigned; a value that changes over time is a state")

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))

    def __repr__(self) -> str:
        return f"Parameters({vars(self)})"


def _missing(p: Parameters, name: object) -> str:
    return f"there is no parameter {name!r}; params has {', '.join(map(repr, p)) or 'no entries'}"


def parameter_view(params: Mapping[str, Any]) -> Parameters:
    """The `p` of callback mode, which holds plain numbers and read-only arrays."""
    values = {}
    for name, value in params.items():
        array = np.array(value, dtype=np.float64)
        array.flags.writeable = False
        values[name] = array[()]
    return Parameters(values)

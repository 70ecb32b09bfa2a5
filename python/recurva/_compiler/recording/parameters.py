"""The `p` that a model function receives."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NoReturn

import numpy as np

from .refusal import MistakeError


class NameAsNumberError(MistakeError, TypeError):
    """`a, b = p` gave names, as a dictionary does, and one was then used as a number."""


class _NoKeyError(MistakeError, KeyError):
    pass


class _NoAttributeError(MistakeError, AttributeError):
    pass


class _Name(str):
    """A parameter's name, which explains itself if it is taken for the value."""

    def _refuse(self, *_: Any, **options: Any) -> NoReturn:
        raise NameAsNumberError(
            f"unpacking p gives the parameters' names; read the values by name, as p.{self}"
        )

    def __add__(self, other: Any) -> str:
        return str(self) + other if isinstance(other, str) else self._refuse()

    def __radd__(self, other: Any) -> str:
        return other + str(self) if isinstance(other, str) else self._refuse()

    __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = __pow__ = __rpow__ = _refuse
    __matmul__ = __rmatmul__ = __neg__ = __abs__ = __float__ = __array_ufunc__ = _refuse


class Parameters(Mapping[str, Any]):
    """Read-only values by name: `p.length` or `p["length"]`."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        vars(self).update(values)

    def __getitem__(self, name: str) -> Any:
        if not isinstance(name, str) or name not in vars(self):
            raise _NoKeyError(_missing(self, name))
        return vars(self)[name]

    def __getattr__(self, name: str) -> Any:
        raise _NoAttributeError(_missing(self, name))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"p.{name} cannot be assigned; a value that changes over time is a state")

    def __iter__(self) -> Iterator[str]:
        return map(_Name, vars(self))

    def __len__(self) -> int:
        return len(vars(self))

    def __repr__(self) -> str:
        return f"Parameters({vars(self)})"


def _missing(p: Parameters, name: object) -> str:
    hint = "" if isinstance(name, str) else "; read them by name, as p.name"
    return f"there is no parameter {name!r}; params has {', '.join(map(repr, p)) or 'no entries'}{hint}"


def parameter_view(params: Mapping[str, Any]) -> Parameters:
    """The `p` of callback mode, which holds plain numbers and read-only arrays."""
    values = {}
    for name, value in params.items():
        array = np.array(value, dtype=np.float64)
        array.flags.writeable = False
        values[name] = array[()]
    return Parameters(values)

"""Gives classes their public names, so that a pickle does not depend on which private module holds them."""

from __future__ import annotations

import sys
from typing import TypeVar

Class = TypeVar("Class", bound=type)


def public(kind: Class) -> Class:
    """Name a class after the package that offers it: `recurva._adaptive.rls.RLS` becomes `recurva.RLS`."""
    kind.__module__ = kind.__module__.partition("._")[0]
    return kind


def publish(package: str) -> None:
    """`public` for every class in the `__all__` of a package that imports them all at once."""
    members = vars(sys.modules[package])
    for name in members["__all__"]:
        if isinstance(members[name], type):
            public(members[name])

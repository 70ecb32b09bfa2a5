"""Imports of packages that only some features need."""

from __future__ import annotations

from importlib import import_module
from typing import Any


def require(module: str, purpose: str, package: str | None = None) -> Any:
    """Import `module`, or raise a one-line ImportError that names the package to install."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        top = module.partition(".")[0]
        if (error.name or "").partition(".")[0] != top:
            raise
        package = package or top
        raise ImportError(f"{purpose} needs the package {package}: pip install {package}") from None

"""The balloon model of the BOLD response, fitted to one region or to a whole brain."""

from .._support.public import publish as _publish
from ._balloon import balloon
from ._fit import fit
from ._result import Fit

__all__ = ["Fit", "balloon", "fit"]

_publish(__name__)

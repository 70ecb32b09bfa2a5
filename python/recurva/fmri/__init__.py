"""The balloon model of the BOLD response, fitted to one region or to a whole brain."""

from ._balloon import balloon
from ._fit import fit
from ._result import Fit

__all__ = ["Fit", "balloon", "fit"]

"""The balloon model of the BOLD response, fitted to a region or a whole brain, or inverted at rest."""

from .._support.public import publish as _publish
from ._balloon import balloon
from ._deconvolution import Deconvolution, deconvolve
from ._fit import fit
from ._result import Fit

__all__ = ["Deconvolution", "Fit", "balloon", "deconvolve", "fit"]

_publish(__name__)

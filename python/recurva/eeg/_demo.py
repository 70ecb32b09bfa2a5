"""The EEG entry of `recurva demo`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ._erd import erd
from ._simulate import simulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DROP = 0.7


def demo() -> tuple[str, Figure]:
    """Recover a known ERD from simulated motor imagery with the causal tracker."""
    result = erd(simulate(drop=_DROP), events=["left hand", "right hand"], method="causal")
    (_, _, left_c4), (right_c3, _, _) = result.percent
    line = (
        f"simulated motor imagery, 8-13 Hz ERD: {right_c3:+.0f}% at C3 for the right hand, {left_c4:+.0f}% "
        f"at C4 for the left (rhythm cut by {_DROP:.0%})"
    )
    return line, result.plot("Simulated motor imagery")

"""The EEG entry of `recurva demo`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ._erd import erd
from ._simulate import simulate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DROP = 0.7


def demo() -> tuple[str, Figure]:
    """Recover a known ERD from simulated motor imagery, offline and with the causal tracker."""
    recording = simulate(drop=_DROP)
    offline, causal = erd(recording), erd(recording, method="causal")
    place = offline.classes.index("right hand"), offline.channels.index("C3")
    line = (
        f"simulated right-hand imagery cuts the rhythm at C3 by {_DROP:.0%}; ERD found: "
        f"{offline.percent[place]:+.0f}% offline, {causal.percent[place]:+.0f}% causally"
    )
    return line, offline.plot("ERD/ERS of simulated motor imagery")

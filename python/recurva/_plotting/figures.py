"""The one look of every figure. Figures are made without pyplot, so they need no display and leak nothing."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#6B6B6B"  # references, truths and annotations

_STYLE: dict[Any, Any] = {
    "font.size": 12,
    "axes.titlesize": 13,
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E8E8E8",
    "lines.linewidth": 1.8,
    "legend.frameon": False,
    "figure.titlesize": 15,
    "figure.titleweight": "bold",
    "text.parse_math": False,  # a name from a file may hold dollar signs
    "axes.formatter.use_mathtext": False,
}


@contextmanager
def panels(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (11, 6), **options: Any
) -> Iterator[tuple[Figure, Any]]:
    """A figure of `size` inches and its `(rows, columns)` array of axes; draw on them inside the block.

    Text is literal: write Greek letters as Unicode. `options` go to `Figure.subplots`.
    """
    import matplotlib as mpl
    from matplotlib.rcsetup import cycler

    from .._shown_figure import ShownFigure

    with mpl.rc_context({**_STYLE, "axes.prop_cycle": cycler(color=COLOURS)}):
        figure = ShownFigure(figsize=size, dpi=150, layout="constrained")
        yield figure, figure.subplots(rows, columns, squeeze=False, **options)
        # Logarithmic axes label their ticks in mathtext, and later ticks copy this setting from the first.
        for axes in figure.axes:
            for axis in (axes.xaxis, axes.yaxis):
                if axis.get_scale() != "linear":
                    for tick in (*axis.get_major_ticks(), *axis.get_minor_ticks()):
                        tick.label1.set_parse_math(True)


def render(figure: Figure, kind: str = "png") -> bytes:
    """The bytes of a figure's file; `kind` is "png", "svg" or "pdf"."""
    file = BytesIO()
    figure.savefig(file, format=kind)
    return file.getvalue()

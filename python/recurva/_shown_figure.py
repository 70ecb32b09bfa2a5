"""A matplotlib figure that can show itself, although pyplot did not make it.

Pickled figures name this module, so it stays where it is.
"""

from __future__ import annotations

from io import BytesIO
from typing import Any

from matplotlib.figure import Figure


class ShownFigure(Figure):
    def show(self, warn: bool = True) -> None:
        """Open a window and wait for it to close, as `pyplot.show` does."""
        from matplotlib import pyplot

        if self.canvas.manager is None or not pyplot.fignum_exists(self.canvas.manager.num):
            adopt: Any = lambda *args, **options: self  # noqa: E731
            pyplot.figure(FigureClass=adopt)
        pyplot.show()

    def _repr_png_(self) -> bytes:
        """How a notebook displays it."""
        file = BytesIO()
        self.savefig(file, format="png", dpi=100)
        return file.getvalue()

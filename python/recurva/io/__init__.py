"""File formats: text tables as people save them, and the exports of inertial sensors."""

from ._lines import FileWarning
from ._table import Rows, Table, read_rows, read_table

__all__ = ["FileWarning", "Rows", "Table", "read_rows", "read_table"]

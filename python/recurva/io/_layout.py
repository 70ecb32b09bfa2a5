"""Where tables that the first release pickled look for their layout."""

from ._tables.layout import Layout

__all__ = ["Layout"]

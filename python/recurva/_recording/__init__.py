"""Turns a numpy function into a flat list of operations, by calling it on placeholders."""

from ._inputs import count_inputs
from ._parameters import parameter_view
from ._program import MAX_OPERATIONS, OPERATIONS, Program, substitute, validate
from ._record import record
from ._refusal import RecordingError

__all__ = [
    "MAX_OPERATIONS",
    "OPERATIONS",
    "Program",
    "RecordingError",
    "count_inputs",
    "parameter_view",
    "record",
    "substitute",
    "validate",
]

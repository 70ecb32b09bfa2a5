"""Turns a numpy function into a flat list of operations, by calling it on placeholders."""

from ..program import MAX_OPERATIONS, OPERATIONS, Program, substitute, validate
from .inputs import count_inputs
from .parameters import parameter_view
from .refusal import RecordingError
from .tracing import record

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

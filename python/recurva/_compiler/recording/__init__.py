"""Turns a Python function into a flat list of operations, by calling it on placeholders.

Arithmetic: `placeholder` < `elementwise` < `arrays` < `symbol`, `linalg`, `functions`.
Branches: `paths` calls the function once for each way through it, helped by `facts`, `loops` and `merging`.
Isolation: it runs in a `sandbox`, a copy with `stand_ins` for math and numpy, and `snapshot` sees what it
changes there. `tracing` drives all this, and `results` reads and checks what comes out.
"""

from ..program import MAX_OPERATIONS, OPERATIONS, Program, substitute, validate
from . import functions as functions  # fills arrays.FUNCTIONS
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

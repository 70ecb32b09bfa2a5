"""A filter on its model's generated step: from a description to equations, and on to the engine's kernels."""

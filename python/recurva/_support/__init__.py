"""Checks, shapes, errors, saving and optional imports: what every other part stands on."""

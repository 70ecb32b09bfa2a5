"""Derives a filter's whole step on symbols, keeping only the operations that its model needs.

The C export prints the result, and `compile()` turns it into machine code.
"""

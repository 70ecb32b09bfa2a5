"""Turns a generated step into machine code, through llvmlite."""

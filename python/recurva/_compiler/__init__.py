"""From a numpy function to a program, and from a program to code."""

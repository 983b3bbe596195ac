"""Solvers. Nothing here names a model, a species, a file or a unit."""

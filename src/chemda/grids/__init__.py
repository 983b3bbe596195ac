"""Geometry, and the weights that carry values from one grid to another."""

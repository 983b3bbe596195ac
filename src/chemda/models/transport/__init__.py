"""The three-dimensional Eulerian transport model."""

"""Models: each steps a state of named fields forward in time."""

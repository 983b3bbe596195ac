"""What the kinds with a three-dimensional grid of air share."""

"""Twin experiments with the low-order models."""

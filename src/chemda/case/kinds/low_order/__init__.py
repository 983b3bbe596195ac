"""This kind runs twin experiments with the low-order models."""

"""Observation operators: from a state to what an instrument sees."""

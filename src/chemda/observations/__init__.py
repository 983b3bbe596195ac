"""Observation operators map a state to what an instrument sees."""

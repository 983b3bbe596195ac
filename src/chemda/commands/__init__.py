"""What is not a run of a case: statistics and footprints."""

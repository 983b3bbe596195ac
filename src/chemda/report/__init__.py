"""The report, drawn from result files alone."""

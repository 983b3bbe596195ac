"""Draw the report from result files alone."""

"""Turn a case file into a problem, and run it."""

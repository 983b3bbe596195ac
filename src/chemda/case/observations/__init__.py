"""The one pipeline from a table of observations to the sets that are assimilated."""

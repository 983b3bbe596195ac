"""Errors and covariances from the files that `chemda stats` writes."""

"""This package holds the built-in examples, and a package for each paper that is reproduced."""

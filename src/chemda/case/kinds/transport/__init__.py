"""The `transport` model, built from the files and keys of a case."""

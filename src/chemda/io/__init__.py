"""Readers, which give xarray in our conventions; result files; units."""

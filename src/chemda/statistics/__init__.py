"""Error estimation and verification."""

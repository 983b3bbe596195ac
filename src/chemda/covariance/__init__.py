"""Covariances as square-root operators."""

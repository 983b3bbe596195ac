"""The type of nested tables whose keys a user or a kind of model chooses."""

from typing import Any

Json = dict[str, Any]
"""A table of TOML or JSON. One whose keys are fixed should be a `TypedDict` instead."""

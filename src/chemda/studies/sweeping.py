"""A study runs its cases as a user would, but from tables in place of files."""

from collections.abc import Iterable
from pathlib import Path
from typing import SupportsFloat

import xarray as xr

from chemda.case.running import run_tables
from chemda.notes import Notes


def run(**tables: object) -> xr.Dataset:
    """Run a case or its sweep from tables, and return the result."""
    return run_tables(Path("study.toml"), "", tables, Notes())[0]


def listed(values: Iterable[SupportsFloat], digits: int = 3) -> str:
    return ", ".join(f"{float(value):.{digits}f}" for value in values)

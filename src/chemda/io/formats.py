"""What every reader of observations is given, and what it returns."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import xarray as xr

from chemda.io.spreadsheets.notation import USUAL, Notation
from chemda.notes import Notes


@dataclass(frozen=True)
class Request:
    """What a case, or `chemda convert`, asks of a file."""

    variable: str | None = None  # the file's own name for the quantity
    species: str | None = None  # picks the variable where none is named
    notation: Notation = USUAL
    kernel: bool = True
    flags: bool = True  # apply the provider's quality flags
    min_quality: float | None = None  # default: the provider's advice for the product
    names: Mapping[str, str] = field(default_factory=dict)  # from our names to the file's

    def least_quality(self, advised: float | None) -> float | None:
        """Return the threshold of quality that applies, if any does: the user's, or else the provider's."""
        return advised if self.flags and self.min_quality is None else self.min_quality


Reading = tuple[xr.Dataset, Counter[str]]
"""A set of observations, and the count of those left out for each reason."""


@dataclass(frozen=True)
class Format:
    name: str
    recognise: Callable[[Path], bool]  # from the content, quickly
    variables: Callable[[Path], dict[str, str]]  # what can be asked for, with its units
    read: Callable[[Path, Request, Notes], Reading]

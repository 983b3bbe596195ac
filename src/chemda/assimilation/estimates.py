"""Named values of a case, some of which may be unknown."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from chemda.arrays import Floats, Integers
from chemda.grids.regions import Region
from chemda.methods.prior import Block


@dataclass(frozen=True, eq=False)
class Estimate:
    """Values as the case gives them. Those at the flat indices `unknown` follow `block`."""

    name: str
    given: xr.DataArray
    unknown: Integers = field(default_factory=lambda: np.empty(0, int))
    block: Block | None = None

    @property
    def units(self) -> str:
        return str(self.given.attrs["units"])

    def filled(self, values: Floats, elsewhere: float | None = None) -> Floats:
        """Return the whole array, with `values` for its unknowns and the given values or `elsewhere` for the rest."""
        whole = self.given.values.astype(float) if elsewhere is None else np.full(self.given.shape, elsewhere)
        np.put(whole, self.unknown, values)
        return whole

    @property
    def places(self) -> Floats:
        """The latitude and longitude of each unknown, shaped (unknown, 2), or NaN where it has no place."""
        if not {"lat", "lon"} <= set(self.given.coords):
            return np.full((len(self.unknown), 2), np.nan)
        axes = (self.given[axis].broadcast_like(self.given).transpose(*self.given.dims) for axis in ("lat", "lon"))
        return np.column_stack([axis.values.ravel()[self.unknown] for axis in axes])


@dataclass(frozen=True, eq=False)
class Source:
    """An estimate that has a total: the sum of its values times `weights`."""

    estimate: Estimate
    weights: Floats
    total_units: str
    share_in: Callable[[Region], Floats] | None  # of each value; None if they have no place
    species: str | None = None

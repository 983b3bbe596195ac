"""Changing a set of observations to units of another kind."""

import numpy as np
import xarray as xr

from chemda.constants import AIR_GAS_CONSTANT, AIR_MOLAR_MASS
from chemda.errors import InputError
from chemda.io.units import Amount, factor, is_amount


def in_units(data: xr.Dataset, target: str, molar_mass: float | None) -> xr.Dataset:
    """Convert `value` and `error` to other units.

    They are NaN in a row that lacks a pressure or temperature that it needs.
    """
    units = data.attrs["units"]
    scale: xr.DataArray | float
    if is_amount(units) or is_amount(target):
        own, wanted = Amount.of(units), Amount.of(target)
        scale = own.scale / wanted.scale
        if own.moles != wanted.moles:
            if not molar_mass:
                raise InputError(f"going from '{units}' to '{target}' needs a molar mass; name a species that has one")
            scale *= molar_mass if own.moles else 1 / molar_mass
        if own.per != wanted.per:
            scale = scale * _air(data, wanted.per, target) / _air(data, own.per, target)
    else:
        scale = factor(units, target)
    converted = {name: (data[name] * scale).where(np.isfinite(scale)) for name in ("value", "error") if name in data}
    return data.assign(converted).assign_attrs(units=target)


def _air(data: xr.Dataset, per: str, target: str) -> xr.DataArray | float:
    """Return the kg of air in one SI unit of what an amount is per."""
    going = f"going from '{data.attrs['units']}' to '{target}'"
    if per == "area":
        raise InputError(f"{going} needs a profile of the air, since only one is a column; keep to one kind of units")
    needed = {"pressure": ["pressure"], "volume": ["pressure", "temperature"]}.get(per, [])
    if absent := [name for name in needed if name not in data]:
        raise InputError(
            f"{going} needs the air's {' and '.join(absent)}, which the file does not give. "
            "Keep to the file's kind of units; a case compares them in the model's own air."
        )
    if per == "volume":
        return data["pressure"] / (AIR_GAS_CONSTANT * data["temperature"])
    return AIR_MOLAR_MASS * data["pressure"] if per == "pressure" else AIR_MOLAR_MASS if per == "mole" else 1.0

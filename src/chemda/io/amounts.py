"""Changing a set of observations to units of another kind."""

import numpy as np
import xarray as xr

from chemda.constants import AIR_GAS_CONSTANT, AIR_MOLAR_MASS, MOLAR_MASSES
from chemda.errors import InputError
from chemda.io.units import Amount, amount_factor, factor, is_amount
from chemda.notes import Notes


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


def units_factor(own: str, wanted: str, notes: Notes, species: str = "") -> float:
    """Return the factor from the units of stored statistics to others. A species' may go between mass and moles."""
    if own and wanted and species in MOLAR_MASSES and is_amount(own) and is_amount(wanted):
        unit = xr.Dataset({"value": 1.0}, attrs={"units": own})
        if {Amount.of(own).per, Amount.of(wanted).per} == {"mass", "mole"}:
            return float(in_units(unit, wanted, MOLAR_MASSES[species])["value"])
    if own and wanted:
        return amount_factor(own, wanted)
    if own != wanted:
        notes.assume(f"Statistics and observations were taken to share the units '{own or wanted}', which one lacks.")
    return 1.0

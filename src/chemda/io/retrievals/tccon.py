"""TCCON mean mole fractions: the netCDF files of GGG2020 and GGG2014."""

import re

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from chemda.arrays import Floats
from chemda.errors import InputError
from chemda.io.formats import Reading, Request
from chemda.io.retrievals.convention import Arrays, columns
from chemda.io.retrievals.product import Quantity, processing, product, require_kernel
from chemda.io.retrievals.soundings import SoundingReader, mole_fraction
from chemda.io.retrievals.source import Field, ProductFile
from chemda.notes import Notes

# Such as xco2, xwco2_experimental_x2019 or, in GGG2014, xco2_ppm.
_VALUE = re.compile(
    r"(?P<stem>x[wl]?(?P<gas>co2|ch4|n2o|co|hf|h2o))(_experimental)?(?P<scale>_x20\d\d)?(_(?P<units>pp[mbt]))?"
)
_LON = ("long", "long_deg")
_SURFACE = ("pout", "pout_hPa")


def _recognise(source: ProductFile) -> bool:
    marked = source.has("ak_pressure", "ak_P_hPa") or source.mentions("TCCON|GGG20")
    return marked and source.has(*_LON) and any(_VALUE.fullmatch(field.name) for field in source.fields)


def _offer(source: ProductFile) -> list[Quantity]:
    matches = [(match, field) for field in source.fields if (match := _VALUE.fullmatch(field.name))]
    matches.sort(key=lambda pair: (len(pair[0]["stem"]) - len(pair[0]["gas"]), len(pair[1].name)))
    return [
        Quantity(field.name, match["gas"].upper(), match["units"] or mole_fraction(field)) for match, field in matches
    ]


def _read(source: ProductFile, quantity: Quantity, request: Request, notes: Notes) -> Reading:
    name, parts = quantity.name, _VALUE.fullmatch(quantity.name)
    assert parts
    stem, scale = parts["stem"], parts["scale"] or ""
    spectra = SoundingReader(value := source.get(name))
    spectra.keep(np.isfinite(spectra.read(value)), "missing value")
    if request.flags and (flag := source.find("flag")):  # public files hold only what passed
        spectra.keep(spectra.read(flag) == 0, "quality flag")
    arrays = spectra.places(spectra.times(source.get("time")), source.get("lat", "lat_deg"), source.get(*_LON))
    arrays["value"] = spectra.read(value)
    if error := source.find(f"{name}_error", name.replace(stem, f"{stem}_error")):
        arrays["error"] = spectra.read(error) if parts["units"] else spectra.ratios(error, 0, quantity.units)
    if request.kernel:
        arrays |= _levels(source, spectra, quantity, stem, scale, notes)
    software = processing(source, pattern=r"GGG(20\d\d(\.\d)?)")
    version = f"{software} {processing(source, 'data_revision', 'Data_Revision')}"
    return columns(arrays, spectra.rejected, product="TCCON", **quantity.attributes, processing=version)


def _levels(
    source: ProductFile, spectra: SoundingReader, quantity: Quantity, stem: str, scale: str, notes: Notes
) -> Arrays:
    gas = quantity.species.lower()
    kernels = f"ak_{stem}", f"ak_{gas}"
    priors, waters = ((f"prior_{each}", f"prior_1{each}") for each in (gas, "h2o"))
    require_kernel(source, kernel=[kernels], pressures=["prior_pressure", _SURFACE], prior=[priors, waters])
    prior_field, water_field = source.get(*priors), source.get(*waters)
    pressure = _profiles(source, spectra, source.get("prior_pressure"), "Pa")
    prior = _profiles(source, spectra, prior_field, quantity.units)
    water = _profiles(source, spectra, water_field, "mol mol-1")
    dry_share = 1 - water if _is_wet(water_field, source, notes) else 1 / (1 + water)
    arrays = {"prior": prior / dry_share if _is_wet(prior_field, source, notes) else prior}

    arrays["kernel"] = _kernels(source, spectra, source.get(*kernels), pressure)
    surface = spectra.read(source.get(*_SURFACE), 0, None if source.has("pout_hPa") else "hPa")[:, None] * 100
    if operator := source.find(f"integration_operator{scale}", "integration_operator"):
        arrays["weights"] = spectra.read(operator, 1) * (dry_share if _is_wet(operator, source, notes) else 1)
        unused = arrays["weights"] == 0
    else:
        notes.assume(
            f"{source.name} has no integration operator; each level was weighted by its share of the pressure."
        )
        unused = np.pad(pressure[:, 1:], ((0, 0), (0, 1))) >= surface
    # The levels begin at sea level. The last one under the instrument stands for the air just above it.
    arrays["pressure"] = np.where(unused, np.nan, np.minimum(pressure, surface))
    if prior_value := source.find(f"prior_{stem}{scale}"):
        arrays["prior_value"] = spectra.ratios(prior_value, 0, quantity.units)
    return arrays


def _profiles(source: ProductFile, spectra: SoundingReader, field: Field, units: str) -> Floats:
    """Read a prior profile for each spectrum. Files other than GGG2020's public ones store each profile once."""
    read = SoundingReader.read if units == "Pa" else SoundingReader.ratios
    index = source.find("prior_index", "prior_date_index")
    if index is None or (field.dimensions[0] and field.dimensions[0] == index.dimensions[0]):
        return read(spectra, field, 1, units)
    table, rows = read(SoundingReader(field, 1), field, 1, units), spectra.read(index)
    known = (rows >= 0) & (rows < len(table))
    return np.where(known[:, None], table[np.where(known, rows, 0).astype(int)], np.nan)


def _kernels(source: ProductFile, spectra: SoundingReader, field: Field, pressure: Floats) -> Floats:
    """Read each spectrum's kernel, or interpolate it from GGG2014's one table, by pressure and solar zenith angle."""
    if not source.has("ak_zenith"):
        return spectra.read(field, 1)
    require_kernel(source, pressures=["ak_P_hPa", "asza_deg"])
    levels, angles = (SoundingReader(axis := source.get(name)).read(axis) for name in ("ak_P_hPa", "ak_zenith"))
    table = SoundingReader(field, 1).read(field, 1)
    table = table if table.shape == (len(levels), len(angles)) else table.T
    if table.shape != (len(levels), len(angles)):
        raise InputError(f"'{field.name}' is not a table by pressure and angle; download the file again")
    axes = [np.sort(levels) * 100, np.sort(angles)]
    table = table[np.ix_(np.argsort(levels), np.argsort(angles))]
    wanted = np.broadcast_arrays(pressure, spectra.read(source.get("asza_deg"))[:, None])
    points = np.stack([np.clip(at, axis[0], axis[-1]) for at, axis in zip(wanted, axes, strict=True)], axis=2)
    return RegularGridInterpolator(axes, table, bounds_error=False)(points)


def _is_wet(field: Field, source: ProductFile, notes: Notes) -> bool:
    described = " ".join(field.text(name) for name in ("long_units", "standard_name", "description", "note"))
    if stated := re.search(r"(wet|dry)[ _-](\w+[ _])?mole", described, re.IGNORECASE):
        return stated[1].lower() == "wet"
    notes.assume(f"{source.name} does not say whether its priors are wet or dry; they were taken as wet, as GGG's are.")
    return True


PRODUCT = product("TCCON", _recognise, _offer, _read)

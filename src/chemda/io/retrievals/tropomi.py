"""TROPOMI NO2, CO and CH4 columns: the level-2 products in their groups, or flattened cuts of them."""

import re

import numpy as np

from chemda.arrays import Floats, Times
from chemda.constants import STANDARD_PRESSURE
from chemda.io.formats import Reading, Request
from chemda.io.retrievals.convention import Arrays, bounds_of, columns
from chemda.io.retrievals.product import Quantity, flag_of, product, require_kernel
from chemda.io.retrievals.soundings import SoundingReader, mole_fraction
from chemda.io.retrievals.source import ProductFile
from chemda.io.units import factor
from chemda.notes import Notes

_NO2 = "nitrogendioxide_tropospheric_column"
_CO = "carbonmonoxide_total_column"
_CH4 = "methane_mixing_ratio"
# The methane product holds a CO column too, as a by-product without a kernel, so methane is looked for first.
_VALUES = {"NO2": (_NO2,), "CH4": (f"{_CH4}_bias_corrected", _CH4), "CO": (f"{_CO}_corrected", _CO)}
_QUALITY = {"NO2": 0.75, "CH4": 0.5, "CO": 0.5}
_LAT, _LON, _SURFACE = ("latitude", "lat"), ("longitude", "lon"), ("surface_pressure", "psurf")
_COLUMN_KERNEL = ("column_averaging_kernel", "averaging_kernel")
_HYBRID = ("tm5_constant_a", "tm5_constant_b")
_ASSUMED_TROPOPAUSE = 20_000.0  # Pa
_CO_LAYER = 1000.0  # m
_FILE_NAME = re.compile(r"S5P_(\w{4})_L2__\w{6}_\w{15}_\w{15}_(\d{5})_\d\d_(\d{6})_(\w{15})")


def _names(source: ProductFile) -> tuple[str, list[str]]:
    """Return the gas, and the variables that hold it. Cuts made by ddeq name theirs after the gas."""
    for species, names in _VALUES.items():
        if present := [name for name in names if source.has(name)]:
            return species, present
    if source.has("averaging_kernel", "tm5_constant_a") or source.mentions("S5P|Sentinel.5|TROPOMI"):
        for species in _VALUES:
            if (field := source.find(species)) and field.name == species:
                return species, [species]
    return "", []


def _offer(source: ProductFile) -> list[Quantity]:
    species, names = _names(source)
    if species == "CH4":
        return [Quantity(name, species, mole_fraction(source.get(name))) for name in names]
    return [Quantity(name, species, "mol m-2") for name in names]


def _read(source: ProductFile, quantity: Quantity, request: Request, notes: Notes) -> Reading:
    species, usual = quantity.species, _VALUES[quantity.species][-1]
    value = source.get(quantity.name)
    pixels = SoundingReader(value)
    present = np.isfinite(pixels.read(value))
    if not present.any() and quantity.name not in (usual, request.variable) and source.has(usual):
        value = source.get(usual)
        if (present := np.isfinite(pixels.read(value))).any():
            notes.assume(f"{source.name} leaves {quantity.name} empty, so {usual} was read.")
    lat, lon = source.get(*_LAT), source.get(*_LON)
    pixels.keep(present & np.isfinite(pixels.read(lat) + pixels.read(lon)), "missing value")
    least = request.least_quality(_QUALITY[species])
    if least is not None and (flag := flag_of(source, "qa_value", notes)):
        quality = pixels.read(flag)
        scale = 100 if np.nanmax(quality, initial=0) > 1.5 else 1  # a cut may have lost it
        pixels.keep(np.round(quality / scale, 4) > least, "low quality")

    amounts = pixels.ratios if species == "CH4" else pixels.read
    arrays = pixels.places(_times(source, pixels), lat, lon) | {"value": amounts(value, 0, quantity.units)}
    arrays |= pixels.corners(source.find("latitude_bounds", "latc"), source.find("longitude_bounds", "lonc"))
    # The second precision of NO2 leaves out the error of its prior profile, as a kernel does.
    precisions = [f"{usual}_precision_kernel"] * request.kernel + [f"{usual}_precision", f"{species}_std"]
    if error := source.find(*precisions):
        arrays["error"] = amounts(error, 0, quantity.units)
    if species == "NO2":
        arrays |= _troposphere(source, pixels, request.kernel, notes)
    elif request.kernel:
        arrays |= _methane(source, pixels, quantity.units) if species == "CH4" else _monoxide(source, pixels, notes)
    return columns(arrays, pixels.rejected, **quantity.attributes, product=f"TROPOMI {species}", **_identity(source))


def _times(source: ProductFile, pixels: SoundingReader) -> Times:
    delta = source.find("delta_time")
    if delta and " since " in delta.units:
        return pixels.times(delta)
    times = pixels.times(source.get("time"))
    return times + pixels.read(delta, 0, "ms").astype("timedelta64[ms]") if delta else times


def _troposphere(source: ProductFile, pixels: SoundingReader, kernel: bool, notes: Notes) -> Arrays:
    """Read the layers and the tropospheric kernel of NO2.

    The kernel is zero above the tropopause. Without the product's kernel it is one below.
    """
    if kernel:
        require_kernel(source, kernel=["averaging_kernel"], pressures=[*_HYBRID, _SURFACE])
    bounds: Floats
    if layered := all(map(source.has, _HYBRID)) and source.has(*_SURFACE):
        constant, slope = (pixels.read(source.get(name), 2) for name in _HYBRID)
        bounds = constant + slope * pixels.read(source.get(*_SURFACE), 0, "Pa")[:, None, None]
        bounds = bounds if bounds.shape[2] == 2 else bounds.swapaxes(1, 2)
    else:
        bounds = bounds_of(np.tile([STANDARD_PRESSURE, _ASSUMED_TROPOPAUSE, 0.0], (len(pixels), 1)))

    if layered and (tropopause := source.find("tm5_tropopause_layer_index")):
        highest = pixels.read(tropopause)[:, None]  # counted from zero
        weights = np.where(np.isnan(highest), np.nan, np.arange(bounds.shape[1]) <= highest)
    else:
        notes.assume(f"{source.name} gives no tropopause; it was put at {_ASSUMED_TROPOPAUSE / 100:g} hPa.")
        thickness = np.maximum(bounds[..., 0] - bounds[..., 1], 1e-9)
        weights = np.clip((bounds[..., 0] - _ASSUMED_TROPOPAUSE) / thickness, 0, 1)
    if not kernel:
        return {"bounds": bounds, "kernel": weights}

    stored = pixels.read(source.get("averaging_kernel"), 1)
    total, troposphere = (source.find(f"air_mass_factor_{part}") for part in ("total", "troposphere"))
    if total and troposphere:
        stored *= (pixels.read(total) / pixels.read(troposphere))[:, None]
    else:
        notes.assume(
            f"{source.name} lacks an air mass factor that turns its total-column averaging kernel into the "
            "tropospheric one, so the kernel was applied as stored. If it is the total-column kernel, it is "
            "too small near the ground, and emissions come out too high. Compare with kernel = false."
        )
    # Layers that do not match are refused when the dataset is built.
    return {"bounds": bounds, "kernel": stored * weights if stored.shape == weights.shape else stored}


def _monoxide(source: ProductFile, pixels: SoundingReader, notes: Notes) -> Arrays:
    """Read the layers and the kernel of CO.

    The retrieval scales its prior profile, so the kernel returns the prior's column and the prior cancels.
    """
    require_kernel(source, kernel=[_COLUMN_KERNEL], pressures=["pressure_levels"])
    field = source.get(*_COLUMN_KERNEL)
    kernel = pixels.read(field, 1)
    # Before processor 2.4 it acts on number densities, and holds the thickness of the layers.
    in_metres = field.units == "m"
    if (finite := kernel[np.isfinite(kernel)]).size and in_metres != (np.abs(finite).mean() > np.sqrt(_CO_LAYER)):
        in_metres = not in_metres
        notes.assume(
            f"The averaging kernel of {source.name} has the units '{field.units}', but by its size it is "
            f"{'in metres' if in_metres else 'dimensionless'}, and was read so."
        )
    bottoms = pixels.read(source.get("pressure_levels"), 1, "Pa")
    if np.nansum(np.diff(bottoms, axis=1)) < 0:  # a cut that was turned over
        bottoms, kernel = bottoms[:, ::-1], kernel[:, ::-1]
    faces = np.pad(bottoms, ((0, 0), (1, 0)))
    return {"bounds": bounds_of(faces), "kernel": kernel / (_CO_LAYER if in_metres else 1)}


def _methane(source: ProductFile, pixels: SoundingReader, units: str) -> Arrays:
    """Read the layers, kernel, prior and weights of CH4. The layers are of equal thickness, from the top down."""
    amounts = ("methane_profile_apriori", "dry_air_subcolumns")
    require_kernel(source, kernel=[_COLUMN_KERNEL], pressures=[_SURFACE, "pressure_interval"], prior=amounts)
    kernel = pixels.read(source.get(*_COLUMN_KERNEL), 1)
    prior, air = (pixels.read(source.get(name), 1, "mol m-2") for name in amounts)
    surface, interval = (pixels.read(source.get(*names), 0, "Pa") for names in (_SURFACE, ["pressure_interval"]))
    faces = np.maximum(surface[:, None] - interval[:, None] * np.arange(kernel.shape[1], -1, -1), 0)
    fractions = prior / air * factor("mol mol-1", units)
    weights = air / air.sum(axis=1, keepdims=True)
    return {"bounds": bounds_of(faces), "kernel": kernel, "prior": fractions, "weights": weights}


def _identity(source: ProductFile) -> dict[str, str]:
    attributes = source.attributes
    named = _FILE_NAME.search(f"{attributes.get('id')} {attributes.get('original file name')} {source.name}")
    field = source.find("orbit")
    orbit = attributes.get("orbit") or (str(field.load(())) if field else named and named[2])
    digits = re.findall(r"\d+", attributes.get("processor_version", ""))
    version = "".join(f"{int(part):02d}" for part in digits) or (named[3] if named else "")
    orbit = str(orbit or "").lstrip("0").removesuffix(".0")
    return {"orbit": orbit, "processing": f"{version} {named[4] if named else ''}"}


PRODUCT = product("TROPOMI", lambda source: bool(_names(source)[0]), _offer, _read, graded=True)

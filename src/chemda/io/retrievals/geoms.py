"""GEOMS files in HDF4, HDF5 or netCDF: profiles and total columns from FTIR, microwave, lidar and DOAS."""

import re

import numpy as np

from chemda.arrays import Floats
from chemda.io.formats import Reading, Request
from chemda.io.retrievals.convention import COLUMN_UNITS, Arrays, oriented, profiles, total_columns
from chemda.io.retrievals.product import Quantity, processing, product, require_kernel
from chemda.io.retrievals.soundings import SoundingReader, mole_fraction
from chemda.io.retrievals.source import Field, ProductFile
from chemda.io.units import factor
from chemda.notes import Notes

# A name is the quantity, the way it was measured, and perhaps a descriptor, with underscores between them.
_MEASURED = r"_(?!APRIORI|INDEPENDENT)[A-Z.]+"
_PROFILE = re.compile(rf"([^._]+)\.MIXING\.RATIO(\.VOLUME)?(\.DRY)?{_MEASURED}")
_COLUMN = re.compile(rf"([^._]+)\.COLUMN(\.VERTICAL)?{_MEASURED}")
_PRESSURE = ("PRESSURE_INDEPENDENT", "PRESSURE", "PRESSURE_INSITU", "PRESSURE_DERIVED")
_ERRORS = ("RANDOM.STANDARD", "RANDOM", "COMBINED.STANDARD", "ORIGINATOR")
_WITH_KERNELS = ("FTIR", "MWR")
_SCALE_HEIGHT = 7300.0  # m


def _recognise(source: ProductFile) -> bool:
    return source.has("DATETIME") and bool({"DATA_SOURCE", "DATA_TEMPLATE"} & set(source.attributes))


def _offer(source: ProductFile) -> list[Quantity]:
    offered = [
        Quantity(field.name, match[1], mole_fraction(field) if pattern is _PROFILE else COLUMN_UNITS)
        for pattern in (_PROFILE, _COLUMN)
        for field in source.fields
        if (match := pattern.fullmatch(field.name))
    ]
    # Water vapour is often there only as an input to the retrieval of the target.
    targets = re.split(r"[._]", source.attributes.get("DATA_SOURCE", "").upper())
    return [quantity for quantity in offered if quantity.species.upper() in targets] or offered


def _read(source: ProductFile, quantity: Quantity, request: Request, notes: Notes) -> Reading:
    same_gas = [own for own in (quantity, *_offer(source)) if own.species == quantity.species]
    profile = next((own for own in same_gas if _PROFILE.fullmatch(own.name)), None)
    column = next((own for own in same_gas if _COLUMN.fullmatch(own.name)), None)
    priors = _priors(profile.name) if profile else ()
    expected = source.attributes.get("DATA_SOURCE", "").startswith(_WITH_KERNELS) or source.has(*priors)
    if kernel := request.kernel and (expected or source.has(f"{quantity.name}_AVK")):
        require_kernel(source, kernel=[f"{quantity.name}_AVK"], pressures=[_PRESSURE], prior=[priors] * bool(profile))
    elif request.kernel and quantity is column:
        notes.assume(f"{source.name} has no averaging kernel; all the air in a column counts alike.")

    soundings = SoundingReader(time := source.get("DATETIME"))
    lat, lon = (source.get(f"{axis}.INSTRUMENT", axis) for axis in ("LATITUDE", "LONGITUDE"))
    arrays = soundings.places(soundings.times(time, "days since 2000-01-01"), lat, lon)
    units = profile.units if profile else "mol mol-1"
    if kernel or quantity is profile:
        arrays |= _vertical(source, soundings)
        if prior := source.find(*priors):
            arrays["prior"] = soundings.ratios(prior, 1, units)
    if column:
        arrays |= _column(source, soundings, column.name, kernel)
    version = processing(source, "DATA_FILE_VERSION")
    instrument = re.split(r"[._]", source.attributes.get("DATA_SOURCE", ""))[0]
    attributes = {"units": units, "species": quantity.species, "product": f"GEOMS {instrument}".strip()}
    if quantity is column:
        return total_columns(arrays, soundings.rejected, processing=version, **attributes)

    arrays |= _profile(source, soundings, quantity)
    if kernel:
        arrays["kernel"] = soundings.read(source.get(f"{quantity.name}_AVK"), 2)
        if "column_kernel" in arrays and "bounds" in arrays:
            air = np.abs(arrays["bounds"][..., 0] - arrays["bounds"][..., 1])

            def column_of(matrix: Floats) -> Floats:
                return np.nansum(air[:, :, None] * matrix, axis=1)

            stored = air * arrays["column_kernel"]
            arrays["kernel"] = oriented(arrays["kernel"], column_of, stored, "column kernel", source.name, notes)
    return profiles(arrays, soundings.rejected, space="linear", processing=version, **attributes)


def _priors(name: str) -> tuple[str, ...]:
    """Return the names that a variable's prior may have.

    Later templates leave the way of measuring out of the prior's name.
    """
    return f"{name}_APRIORI", f"{name.partition('_')[0]}_APRIORI"


def _vertical(source: ProductFile, soundings: SoundingReader) -> Arrays:
    pressure = soundings.read(source.get(*_PRESSURE), 1, "Pa")
    boundaries, altitude = source.find("ALTITUDE.BOUNDARIES"), source.find("ALTITUDE")
    if not boundaries or not altitude or pressure.shape[1] < 2:
        return {"pressure": pressure}
    edges, centres = soundings.read(boundaries, 2, "m"), soundings.read(altitude, 1, "m")
    edges = edges if edges.shape[2] == 2 else edges.swapaxes(1, 2)
    if edges.shape[1] != pressure.shape[1]:  # the values are on levels, and only the partial columns on layers
        return {"pressure": pressure}
    # The surface pressure in the file comes from a barometer, and need not agree with the retrieval's air.
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = np.gradient(np.log(pressure), axis=1) / np.gradient(centres, axis=1)
    slope = np.where(np.isfinite(slope), slope, -1 / _SCALE_HEIGHT)
    bounds = pressure[..., None] * np.exp(slope[..., None] * (edges - centres[..., None]))
    return {"pressure": pressure, "bounds": bounds}


def _profile(source: ProductFile, soundings: SoundingReader, quantity: Quantity) -> Arrays:
    value = source.get(quantity.name)
    arrays = {"value": soundings.read(value, 1)}
    uncertainty = f"{quantity.name}_UNCERTAINTY"
    covariance = source.find(f"{uncertainty}.RANDOM.COVARIANCE", f"{uncertainty}.RANDOM")
    if covariance and len(covariance.shape) > len(value.shape):
        root = re.sub(r"\^?2$", "", covariance.units)
        arrays["noise_covariance"] = soundings.read(covariance, 2) * factor(root, quantity.units) ** 2
    elif error := _error(source, quantity.name):
        arrays["error"] = _spread(soundings, error, arrays["value"], quantity.units)
    return arrays


def _column(source: ProductFile, soundings: SoundingReader, name: str, kernel: bool) -> Arrays:
    arrays = {"column": soundings.read(source.get(name), 0, COLUMN_UNITS)}
    if error := _error(source, name):
        arrays["column_error"] = _spread(soundings, error, arrays["column"], COLUMN_UNITS)
    if prior := source.find(*_priors(name)):
        arrays["column_prior"] = soundings.read(prior, 0, COLUMN_UNITS)
    if kernel and (column_kernel := source.find(f"{name}_AVK")):
        arrays["column_kernel"] = soundings.read(column_kernel, 1)
    return arrays


def _error(source: ProductFile, name: str) -> Field | None:
    return source.find(*(f"{name}_UNCERTAINTY.{kind}{form}" for kind in _ERRORS for form in ("", ".RELATIVE")))


def _spread(soundings: SoundingReader, error: Field, value: Floats, units: str) -> Floats:
    if error.units == "%":
        return soundings.read(error, value.ndim - 1) * np.abs(value) / 100
    return soundings.read(error, value.ndim - 1, units)


PRODUCT = product("GEOMS", _recognise, _offer, _read)

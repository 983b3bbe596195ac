"""MUSICA IASI profiles: the processor's own output, and the published product with its decomposed kernels.

Gases are retrieved in pairs. One gas's block of the kernel is read, so the other is taken to be at its prior.
"""

import numpy as np
import pandas as pd

from chemda.arrays import Floats, Times
from chemda.io.formats import Reading, Request
from chemda.io.retrievals.convention import Arrays, oriented, profiles, row_sums
from chemda.io.retrievals.product import Quantity, flag_of, processing, product, require_kernel
from chemda.io.retrievals.soundings import SoundingReader
from chemda.io.retrievals.source import Field, ProductFile
from chemda.io.units import factor
from chemda.notes import Notes

# The variable in each layout, and the gas's place among those that it holds.
_GASES = {
    "N2O": ("state_GHGatm", "musica_ghg", 0),
    "CH4": ("state_GHGatm", "musica_ghg", 1),
    "H2O": ("state_WVatm", "musica_wv", 0),
    "HNO3": ("state_HNO3atm", "musica_hno3", None),
}
_UNITS = "ppm"
_FAIR_FIT = 2  # after poor and restricted, and before good
_NEARLY_CLEAR = 2  # the second of EUMETSAT's classes of cloudiness


def _offer(source: ProductFile) -> list[Quantity]:
    held = {gas: source.find(output, published) for gas, (output, published, _) in _GASES.items()}
    return [Quantity(gas, gas, _UNITS, field.name) for gas, field in held.items() if field]


def _read(source: ProductFile, quantity: Quantity, request: Request, notes: Notes) -> Reading:
    soundings = SoundingReader(lat := source.get("lat"))
    if request.flags and (clouds := source.find("flg_cldnes", "eumetsat_cloud_summary_flag")):
        soundings.keep(~(soundings.read(clouds) > _NEARLY_CLEAR), "cloudy")
    least = request.least_quality(_FAIR_FIT)
    if least is not None and (fit := flag_of(source, "musica_fit_quality_flag", notes)):
        soundings.keep(soundings.read(fit) >= least, "poor spectral fit")

    if source.has(_GASES[quantity.species][0]):
        arrays = _output(source, soundings, quantity.species, request.kernel)
        times, pressure = _calendar_times(source, soundings), soundings.read(source.get("atm_pressure"), 1)
    else:
        arrays = _published(source, soundings, quantity.species, request.kernel, notes)
        times = soundings.times(source.get("time"))
        pressure = soundings.read(source.get("musica_pressure_levels"), 1, "Pa")
    if used := source.find("atm_nol", "musica_nol"):
        pressure[~(np.arange(pressure.shape[1]) < soundings.read(used)[:, None])] = np.nan
    arrays |= soundings.places(times, lat, source.get("lon")) | {"pressure": pressure}
    version = processing(source, "data_version", pattern=r"MUSICA_(\d{6})")
    attributes = quantity.attributes | {"processing": version}
    return profiles(arrays, soundings.rejected, product="MUSICA IASI", space="ln", **attributes)


def _block(soundings: SoundingReader, field: Field, place: int | None, axes: int, gas_axes: int = 1) -> Floats:
    """Read one gas's part of a variable whose first `gas_axes` after the soundings run over the gases."""
    if place is None:
        return soundings.read(field, axes)
    values = soundings.read(field, gas_axes + axes)
    return (values[:, place] if gas_axes == 1 else values[:, place, place]).copy()


def _output(source: ProductFile, soundings: SoundingReader, gas: str, kernel: bool) -> Arrays:
    """Read a gas from the processor's own output.

    It holds logarithms of ppm, as the variables' descriptions say; only that of HNO3 leaves out the word.
    """
    name, _, place = _GASES[gas]
    arrays = {"value": np.exp(_block(soundings, source.get(name), place, 1))}
    if kernel:
        require_kernel(source, kernel=[f"{name}_avk"], prior=[f"{name}_a"])
        # It is written in Fortran's order.
        arrays["kernel"] = _block(soundings, source.get(f"{name}_avk"), place, 2, 2).swapaxes(1, 2)
    if prior := source.find(f"{name}_a"):
        arrays["prior"] = np.exp(_block(soundings, prior, place, 1))
    if noise := source.find(f"{name}_n"):
        arrays["noise_covariance"] = _block(soundings, noise, place, 2, 2)
    return arrays


def _published(source: ProductFile, soundings: SoundingReader, gas: str, kernel: bool, notes: Notes) -> Arrays:
    _, name, place = _GASES[gas]

    def ratios(own: str) -> Floats:
        values = soundings.ratios(source.get(own), 1 if place is None else 2, _UNITS)
        return values if place is None else values[:, place]

    arrays = {"value": ratios(name)}
    if kernel:
        parts = [f"{name}_avk_{part}" for part in ("rank", "val", "lvec", "rvec")]
        require_kernel(source, kernel=parts, prior=[f"{name}_apriori"])
        values = soundings.read(source.get(parts[1]), 1)
        rank = soundings.read(source.get(parts[0]))[:, None]
        beyond = (np.arange(values.shape[1]) >= rank)[..., None]
        left, right = (np.where(beyond, 0, _block(soundings, source.get(part), place, 2)) for part in parts[2:])
        arrays["kernel"] = np.where(beyond, 0, left * values[..., None]).swapaxes(1, 2) @ right
        if field := source.find(f"{name}_response"):
            response = _block(soundings, field, place, 1)
            arrays["kernel"] = oriented(arrays["kernel"], row_sums, response, "response", source.name, notes)
    if source.has(f"{name}_apriori"):
        arrays["prior"] = ratios(f"{name}_apriori")
    if error := source.find(f"{name}_error"):  # the first kind of error is the noise
        noise = soundings.read(error, 2)[:, 0] if place is None else soundings.read(error, 3)[:, 0, place]
        arrays["error"] = noise * (factor(error.units, _UNITS) if "pp" in error.units else arrays["value"])
    return arrays


def _calendar_times(source: ProductFile, soundings: SoundingReader) -> Times:
    """Build times from numbers whose digits are YYYYMMDD and hhmmss."""
    date, clock = (soundings.read(source.get(name)) for name in ("Date", "Time"))
    days = pd.to_datetime(np.nan_to_num(date).astype(int).astype(str), format="%Y%m%d", errors="coerce")
    seconds = clock // 10_000 * 3600 + clock // 100 % 100 * 60 + clock % 100
    return (days + pd.to_timedelta(seconds, "s")).to_numpy("M8[ns]")


PRODUCT = product("MUSICA IASI", lambda source: bool(_offer(source)), _offer, _read, graded=True)

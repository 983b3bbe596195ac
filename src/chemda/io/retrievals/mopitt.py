"""MOPITT CO profiles and total columns: the level-2 product in HDF-EOS5, from version 6 on."""

import numpy as np

from chemda.arrays import Floats
from chemda.io.formats import Reading, Request
from chemda.io.retrievals.convention import COLUMN_UNITS, Arrays, oriented, profiles, row_sums, total_columns
from chemda.io.retrievals.product import Quantity, flag_of, processing, product, require_kernel
from chemda.io.retrievals.soundings import TAI93, SoundingReader
from chemda.io.retrievals.source import ProductFile
from chemda.notes import Notes

_PROFILE, _COLUMN = "RetrievedCOMixingRatioProfile", "RetrievedCOTotalColumn"
_VALUES = ("RetrievedCOSurfaceMixingRatio", _PROFILE)
_PRIORS = ("APrioriCOSurfaceMixingRatio", "APrioriCOMixingRatioProfile")
_MATRIX, _COLUMN_KERNEL = "RetrievalAveragingKernelMatrix", "TotalColumnAveragingKernelDimless"
_COVARIANCES = {
    "noise_covariance": "MeasurementErrorCovarianceMatrix",
    "posterior_covariance": "RetrievalErrorCovarianceMatrix",
}
# Each of ten slots stands for the layer up to the next of these, in Pa. The first begins at the ground.
_TOPS = np.array([900, 800, 700, 600, 500, 400, 300, 200, 100, 50]) * 100.0


def _offer(source: ProductFile) -> list[Quantity]:
    units = {_PROFILE: "ppb", _COLUMN: COLUMN_UNITS}
    return [Quantity(name, "CO", units[name]) for name in units if source.has(name)]


def _read(source: ProductFile, quantity: Quantity, request: Request, notes: Notes) -> Reading:
    soundings = SoundingReader(lat := source.get("Latitude"))
    if request.flags and (anomalies := flag_of(source, "RetrievalAnomalyDiagnostic", notes)):
        soundings.keep(np.nansum(soundings.read(anomalies, 1), axis=1) == 0, "retrieval anomaly")
    as_column = quantity.name == _COLUMN
    if request.kernel:
        require_kernel(source, kernel=[_COLUMN_KERNEL if as_column else _MATRIX], prior=_PRIORS)

    arrays = soundings.places(soundings.times(source.get("Time"), TAI93), lat, source.get("Longitude"))
    # The file's 'mol/cm^2' stands for molecules.
    if column := source.find(_COLUMN):
        arrays["column"], arrays["column_error"] = soundings.read(column, 1).T
    if prior := source.find("APrioriCOTotalColumn"):
        arrays["column_prior"] = soundings.read(prior, 1)[:, 0] if len(prior.shape) > 1 else soundings.read(prior)
    if request.kernel or not as_column:
        arrays |= _layers(source, soundings, as_column)
    if request.kernel and (column_kernel := source.find(_COLUMN_KERNEL)):
        arrays["column_kernel"] = soundings.read(column_kernel, 1)
    attributes = {"units": "ppb", "species": "CO", "product": "MOPITT", "space": "log10"}
    attributes["processing"] = processing(source, pattern=r"L2V([\d.]+)")
    if as_column:
        return total_columns(arrays, soundings.rejected, **attributes)

    if request.kernel:
        kernel = soundings.read(source.get(_MATRIX), 2).swapaxes(1, 2)  # written in Fortran's order
        if sums := source.find("AveragingKernelRowSums"):
            kernel = oriented(kernel, row_sums, soundings.read(sums, 1), "row sums", source.name, notes)
        arrays["kernel"] = kernel
        arrays |= {name: soundings.read(source.get(own), 2) for name, own in _COVARIANCES.items() if source.has(own)}
    return profiles(arrays, soundings.rejected, **attributes)


def _layers(source: ProductFile, soundings: SoundingReader, as_column: bool) -> Arrays:
    """Read the layers' pressures, and their values and prior.

    Over high ground the surface takes the last slot under the ground, as it does in the matrices.
    """
    surface = soundings.read(source.get("SurfacePressure"), 0, "Pa")[:, None]
    slot, lowest = np.arange(len(_TOPS)), (surface <= _TOPS).sum(axis=1, keepdims=True)
    bottoms = np.where(slot > lowest, np.roll(_TOPS, 1), np.where(slot == lowest, surface, np.nan))
    bottoms[np.isnan(surface[:, 0])] = np.nan

    def in_slots(names: tuple[str, str]) -> Floats:
        ground, aloft = (soundings.read(source.get(name), axes, "ppb") for axes, name in enumerate(names, 1))
        return np.where((slot == lowest)[..., None], ground[:, None], np.hstack([ground[:, None], aloft]))

    arrays = {"pressure": bottoms, "bounds": np.stack(np.broadcast_arrays(bottoms, _TOPS), axis=2)}
    if not as_column:
        arrays["value"], arrays["error"] = np.moveaxis(in_slots(_VALUES), 2, 0)
    if all(map(source.has, _PRIORS)):
        arrays["prior"] = in_slots(_PRIORS)[..., 0]
    return arrays


PRODUCT = product("MOPITT", lambda source: source.has(_PROFILE, _COLUMN), _offer, _read)

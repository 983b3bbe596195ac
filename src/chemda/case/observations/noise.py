"""The noise of profile retrievals, and their transform to modes with independent errors."""

from collections.abc import Callable

import jax
import numpy as np
import xarray as xr
from scipy import sparse

from chemda.arrays import Floats
from chemda.case.schema import TransformTable
from chemda.errors import InputError
from chemda.io.extras import extra_names
from chemda.io.retrievals.convention import LOGARITHM_SCALES
from chemda.notes import Notes
from chemda.observations.retrievals.batches import ModeRows, transform_all
from chemda.observations.retrievals.eofs import Eofs
from chemda.observations.retrievals.pathways import Retrieval, from_kernel, from_noise
from chemda.observations.retrievals.roots import SINGLE_ROUNDING
from chemda.observations.retrievals.transform import Truncation

_VECTOR, _MATRIX = ("observation", "level"), ("observation", "level", "true_level")


def as_retrievals(data: xr.Dataset, name: str, notes: Notes) -> xr.Dataset:
    """Give profiles the variables of a `Retrieval`, in natural logarithms unless linear, and `scale` squared.

    On absent levels the value is NaN and the others are zero.
    """
    step = LOGARITHM_SCALES.get(data.attrs["space"])
    value, prior = (np.log(data[key].values) if step else data[key].values for key in ("value", "prior"))
    given = value, np.nan_to_num(prior), np.nan_to_num(data["kernel"].values)

    def covariance(key: str) -> Floats:
        return np.nan_to_num(data[key].values) * (step or 1.0) ** 2

    pathway: Callable[..., Retrieval]
    if "noise_covariance" in data:
        pathway, matrix = from_noise, covariance("noise_covariance")
    elif "posterior_covariance" in data:
        pathway, matrix = from_kernel, covariance("posterior_covariance")
    elif "prior_covariance" in data:
        pathway, matrix = from_kernel, (np.eye(value.shape[1]) - given[2]) @ covariance("prior_covariance")
    else:
        notes.assume(f"'{name}' has no error covariance, so the errors of its levels were taken to be independent.")
        error = data["error"].values / (data["value"].values if step else 1.0) if "error" in data else 0 * value
        pathway, matrix = from_noise, diagonal(np.nan_to_num(error) ** 2)
    found = jax.device_get(jax.jit(jax.vmap(pathway))(*given, matrix))
    kept = {"time", "lat", "lon", "row", "lat_corners", "lon_corners", "pressure", "kernel_pressure"} & set(data)
    return data[[*sorted(kept), *extra_names(data)]].assign(
        value=(_VECTOR, value),
        prior=(_VECTOR, found.prior),
        kernel=(_MATRIX, found.kernel),
        noise=(_MATRIX, found.noise),
        squared_scale=(_VECTOR, found.scale**2),
    )


def diagonal(variances: Floats) -> Floats:
    return variances[..., None] * np.eye(variances.shape[-1])


def modes_of(data: xr.Dataset, table: TransformTable) -> ModeRows:
    """Transform profiles to modes: departures from the prior that rise with the gas, so that a bias has a meaning."""
    value, prior, eofs = data["value"].values, data["prior"].values, None
    if table.eofs:
        if table.eofs > (most := min(len(value) - 1, value.shape[1])):
            raise InputError(
                f"transform.eofs: {len(value):,} profiles of {value.shape[1]} levels have only {most} EOFs; "
                "ask for fewer, or remove the key"
            )
        sample = data["value"].fillna(data["value"].mean("observation")).fillna(0.0)
        eofs = Eofs.of(jax.device_put(sample.values), table.eofs)
    arrays = value, prior, data["kernel"].values, data["noise"].values, np.sqrt(data["squared_scale"].values)
    rows = transform_all(Retrieval, arrays, Truncation(table.by, table.keep, SINGLE_ROUNDING), eofs, True)
    departures = rows.values - np.sum(rows.kernel * prior[rows.sounding], axis=1)
    sign = np.where(np.sum(rows.kernel * arrays[-1][rows.sounding], axis=1) < 0, -1.0, 1.0)
    return rows._replace(values=sign * departures, kernel=sign[:, None] * rows.kernel)


def mixing_of(data: xr.Dataset, table: TransformTable, modes: ModeRows) -> sparse.csr_array:
    """Find how the modes change with the retrieved values, (mode, level with a value), to first order if logarithmic.

    A mode is a fixed combination of value minus prior. So lowering the prior on one level gives that level's share.
    """
    value, present = data["value"].values, np.isfinite(data["value"].values)
    step = max(np.abs(value[present]).max(), np.abs(data["prior"].values).max()) or 1.0
    lowered = (data.assign(prior=data["prior"] - step * unit) for unit in np.eye(value.shape[1]))
    shares = np.column_stack([modes_of(each, table).values - modes.values for each in lowered]) / step
    if data.attrs["space"] != "linear":
        shares = shares / np.exp(value[modes.sounding])
    mode, level = np.nonzero(present[modes.sounding])
    row = np.cumsum(present).reshape(present.shape)[modes.sounding[mode], level] - 1
    return sparse.csr_array((shares[mode, level], (mode, row)), (len(modes.values), present.sum()))

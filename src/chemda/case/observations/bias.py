"""The `bias` key of an observation set: observed = simulated + P β, with predictors P and coefficients β."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import sparse

from chemda.arrays import Floats
from chemda.assimilation import Estimate
from chemda.assimilation.observation_sets import ROW, Bias
from chemda.case.schema import BiasTable, ObservationsTable
from chemda.covariance.operators import Identity
from chemda.errors import InputError, located
from chemda.io.amounts import units_factor
from chemda.io.extras import columns_of
from chemda.io.statistics import of_set, read_statistics
from chemda.methods.prior import Block
from chemda.notes import Notes
from chemda.statistics.bias import CONSTANT, Design, terms_of

_MOST_GROUPS = 2000


@located("bias")
def with_bias(name: str, table: ObservationsTable, data: xr.Dataset, notes: Notes) -> tuple[xr.Dataset, Bias | None]:
    """Make a set's bias. `data` has a row for each value, and comes back with the column that `Bias` needs."""
    if table.bias is None or not data.sizes["observation"]:
        return data, None
    columns, units = columns_of(data), data.attrs["units"]
    design, coefficients = _first_guess(name, table.bias, columns, units, notes)
    if len(design.groups) > _MOST_GROUPS:
        raise InputError(f"'{design.by}' has {len(design.groups):,} different values; make it a predictor instead")
    if gaps := int(np.isnan(design.values(columns)).any(axis=1).sum()):
        notes.warn(f"In '{name}', {gaps:,} observations lack a predictor of their bias, so its term is zero for them.")
    labels = {"group": np.array(design.groups, object), "predictor": np.array(design.terms, object)}
    estimate = Estimate(
        f"{name}_bias", xr.DataArray(coefficients, labels, tuple(labels), attrs={"units": units or "1"})
    )
    if table.bias.std and table.use == "assimilate":
        with located("std"):
            if (std := table.bias.std.scalar(units, plain=True)) <= 0:
                raise InputError("it must be above zero; remove it to keep the coefficients fixed")
        size = coefficients.size
        block = Block(coefficients.ravel(), np.full(size, std), Identity(size), lognormal=False)
        estimate = replace(estimate, unknown=np.arange(size), block=block)
    elif table.bias.std:
        notes.warn(f"'{name}' is not assimilated, so its bias is not estimated.")
    elif not table.bias.statistics and table.use == "assimilate":
        notes.warn(f"The bias of '{name}' has neither std nor statistics, so nothing is corrected.")
    rows = np.arange(data.sizes["observation"])
    return data.assign({ROW: ("observation", rows)}), Bias(estimate, design.matrix(columns))


def _first_guess(
    name: str, table: BiasTable, columns: dict[str, np.ndarray], units: str, notes: Notes
) -> tuple[Design, Floats]:
    if table.statistics is None:
        design = Design.of(columns, table.predictors or [CONSTANT], table.by)
        return design, np.zeros(design.shape)
    biases = read_statistics(table.statistics).biases
    known = of_set(biases, name, "bias coefficients; `chemda stats bias` makes them", table.statistics, notes)
    if table.predictors and set(terms_of(table.predictors)) != set(known.design.terms):
        raise InputError(
            f"{table.statistics.name} has the predictors {', '.join(known.design.terms)}; remove `predictors`"
        )
    if table.by and table.by != known.design.by:
        raise InputError(f"the bias in {table.statistics.name} is not by {table.by}; remove `by`")
    design = known.design.with_groups_of(columns)
    if new := design.groups[len(known.design.groups) :]:
        named = ", ".join(new[:8]) + " and others" * (len(new) > 8)
        notes.warn(f"{table.statistics.name} has no bias for {design.by} {named} of '{name}', so zero was taken.")
    return design, np.pad(known.coefficients, ((0, len(new)), (0, 0))) * units_factor(known.units, units, notes)


def of_modes(bias: Bias, modes: xr.Dataset, mixing: sparse.csr_array, levels: xr.Dataset) -> tuple[xr.Dataset, Bias]:
    """Give the same coefficients to values that are `mixing` (mode, level's row) times those of `levels`."""
    rows = np.arange(modes.sizes["observation"])
    return modes.assign({ROW: ("observation", rows)}), replace(bias, predictors=mixing @ bias.matrix(levels))

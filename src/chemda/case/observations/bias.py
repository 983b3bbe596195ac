"""The `bias` key of an observation set: observed = simulated + P β, with predictors P and coefficients β.

A set that has one holds it as `bias`. `bias.matrix(data)` is P for whichever of its rows are left, and
`bias.estimate` gives β, with a prior `block` if the coefficients are estimated.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import sparse

from chemda.arrays import Floats
from chemda.case.estimates import Estimate
from chemda.case.schema import BiasTable, ObservationsTable
from chemda.constants import MOLAR_MASSES
from chemda.covariance.operators import Identity
from chemda.errors import InputError, located
from chemda.io.amounts import in_units
from chemda.io.extras import EXTRA
from chemda.io.statistics import of_set, read_statistics
from chemda.io.units import Amount, amount_factor, is_amount
from chemda.linalg.operators import LinearOperator
from chemda.methods.forward import Forward
from chemda.methods.prior import Block
from chemda.notes import Notes
from chemda.statistics.bias import CONSTANT, Design, terms_of

if TYPE_CHECKING:
    from chemda.case.setup import Layout

ROW = "bias_row"  # a set's column that tells each observation's row of the predictors
_MOST_GROUPS = 2000


@dataclass(frozen=True, eq=False)
class Bias:
    estimate: Estimate  # shaped (group, predictor), in the set's units
    predictors: sparse.csr_array  # (row, coefficient)

    def matrix(self, data: xr.Dataset) -> sparse.csr_array:
        """(observation, coefficient), for the set's data or any selection of it."""
        return self.predictors[data[ROW].values]

    def values(self, data: xr.Dataset, unknowns: Floats | None = None) -> Floats:
        """Each observation's bias, with the coefficients as given or as estimated."""
        coefficients = self.estimate.given.values if unknowns is None else self.estimate.filled(unknowns)
        return self.matrix(data) @ coefficients.ravel()


def columns_of(data: xr.Dataset) -> dict[str, np.ndarray]:
    names = [name for name in map(str, data.variables) if data[name].dims == ("observation",)]
    return {name.removeprefix(EXTRA): data[name].values for name in names}


def units_factor(own: str, wanted: str, notes: Notes, species: str = "") -> float:
    """From the units of stored statistics to a set's or a field's. A species' may go between mass and moles."""
    if own and wanted and species in MOLAR_MASSES and is_amount(own) and is_amount(wanted):
        unit = xr.Dataset({"value": 1.0}, attrs={"units": own})
        if {Amount.of(own).per, Amount.of(wanted).per} == {"mass", "mole"}:
            return float(in_units(unit, wanted, MOLAR_MASSES[species])["value"])
    if own and wanted:
        return amount_factor(own, wanted)
    if own != wanted:
        notes.assume(f"Statistics and observations were taken to share the units '{own or wanted}', which one lacks.")
    return 1.0


@located("bias")
def with_bias(name: str, table: ObservationsTable, data: xr.Dataset, notes: Notes) -> tuple[xr.Dataset, Bias | None]:
    """`data` has a row for each value, and the attribute `units`. It comes back with the column that `Bias` needs."""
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
    """The same coefficients, for values that are `mixing` (mode, level's row) times those of `levels`."""
    rows = np.arange(modes.sizes["observation"])
    return modes.assign({ROW: ("observation", rows)}), replace(bias, predictors=mixing @ bias.matrix(levels))


def response_of(layout: "Layout") -> tuple[sparse.csr_array, Floats]:
    """What the biases add to the simulated values: a matrix on the unknowns, and a constant."""
    count = len(layout.given)
    blocks = [sparse.csr_array((0, count))]
    constants: list[Floats] = [np.zeros(0)]
    for group in layout.sets:
        block = sparse.csr_array((len(group), count))
        constant: Floats = np.zeros(len(group))
        if group.bias and group.bias.estimate.block:
            columns = layout.columns[group.bias.estimate.name]
            block = group.bias.matrix(group.data) @ sparse.eye_array(
                columns.stop - columns.start, count, k=columns.start
            )
        elif group.bias:
            constant = group.bias.values(group.data)
        blocks.append(block)
        constants.append(constant)
    return sparse.vstack(blocks, format="csr"), np.concatenate(constants)


class Biased:
    """A forward model, plus a sparse matrix times the unknowns, plus a constant."""

    def __init__(self, forward: Forward, matrix: sparse.csr_array, constant: Floats) -> None:
        self.forward, self.matrix, self.constant = forward, matrix, constant
        self.effort, self.linear, self.costly = forward.effort, forward.linear, forward.costly

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker counts its own effort."""
        return Biased, (self.forward, self.matrix, self.constant)

    def __call__(self, values: Floats) -> Floats:
        return self.forward(values) + self.matrix @ values + self.constant

    def linearize(self, values: Floats) -> tuple[Floats, LinearOperator]:
        simulated, jacobian = self.forward.linearize(values)
        return simulated + self.matrix @ values + self.constant, replace(
            jacobian,
            apply=lambda block: jacobian.apply(block) + block @ self.matrix.T,
            transpose=lambda block: jacobian.transpose(block) + block @ self.matrix,
        )


def biased(forward: Forward, layout: "Layout") -> Forward:
    """`forward` takes all the unknowns, and does not depend on the coefficients."""
    return Biased(forward, *response_of(layout)) if layout.biases else forward


def described(
    estimate: Estimate, best: Sequence[float] | Floats, std: Sequence[float] | Floats | None
) -> dict[str, Any]:
    """For summary.json, by group and predictor, from the posterior of the estimate's unknowns."""
    stages = {"prior": estimate.given.values}
    if estimate.block:
        stages |= {"posterior": estimate.filled(np.asarray(best))}
        stages |= {} if std is None else {"std": estimate.filled(np.asarray(std))}
    return {
        str(group): {
            str(term): {stage: float(values[row, column]) for stage, values in stages.items()}
            for column, term in enumerate(estimate.given["predictor"].values)
        }
        for row, group in enumerate(estimate.given["group"].values)
    }

"""A network's values may have a true bias, and a correction whose coefficients join the state."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from chemda.arrays import Floats, Integers
from chemda.case.kinds.low_order.parameters import Parameter
from chemda.case.kinds.low_order.schema import NetworkTable
from chemda.case.observations.true_bias import true_bias
from chemda.case.values import Number
from chemda.errors import InputError, located
from chemda.notes import Notes
from chemda.statistics.bias import CONSTANT, Columns, Correction, Design, columns_needed

_MOST_TIMES = 200  # that stand for the whole run, where a predictor is the time
_EPOCH = np.datetime64("2000-01-01", "s")


@dataclass(frozen=True, eq=False)
class NetworkBias:
    """Observed = true + `true` + noise, and simulated = the model's value + `offset` + predictors × coefficients."""

    columns: Callable[[Integers | Floats], Columns]  # of the observations at some times, end to end
    true: Correction
    offset: float  # unless it is estimated
    designs: dict[str, Design]  # of what is estimated
    parameters: dict[str, Parameter]  # by the same names

    def errors(self, times: Integers) -> Floats:
        """Return the true bias as (time, observation)."""
        return self.true(self.columns(times)).reshape(len(times), -1)

    def predictors(self, times: Integers) -> Floats:
        """Return what the coefficients multiply, as (time, observation, term)."""
        terms = np.hstack([design.values(self.columns(times)) for design in self.designs.values()])
        return terms.reshape(len(times), -1, terms.shape[1])

    def places(self, parts: dict[str, slice]) -> Integers:
        """Return where each (observation, term) has its coefficient, in a state with these parts."""
        columns, places = self.columns(np.ones(1, int)), []
        for name, design in self.designs.items():
            own = np.arange(parts[name].start, parts[name].stop).reshape(design.shape)
            places.append(own[design.group_of(columns)])
        return np.hstack(places)


def bias_of(
    name: str, table: NetworkTable, fixed: Columns, units: str, cycles: int, seconds: float, notes: Notes
) -> NetworkBias:
    """Build a network's bias, from the columns of one time's observations and the seconds in a cycle.

    The columns are `site`, `position`, and `level` or `channel`.
    """
    columns, count = partial(_columns, fixed, seconds), max(cycles // table.period, 1)
    terms = [*table.true_bias, *((table.bias and table.bias.predictors) or ())]
    samples = min(count, _MOST_TIMES) if "time" in columns_needed(terms) else 1
    run = columns(table.period * ((np.arange(samples) + 0.5) * count / samples + 0.5))
    by = "channel" if table.sounder else "site"
    true = true_bias(table.true_bias, run, units, by, list(dict.fromkeys(fixed[by])))
    with located("offset.value"):
        offset = table.offset.value.scalar(units, plain=True) if table.offset and table.offset.value else 0.0

    priors: dict[str, tuple[Design, float, float]] = {}  # the mean and the spread of each design's coefficients
    if table.offset and table.offset.std:
        priors[f"{name}_offset"] = Design.of(run, [CONSTANT]), offset, _std(table.offset.std, units, "offset")
    if table.bias:
        with located("bias"):
            design = Design.of(run, table.bias.predictors or [CONSTANT], table.bias.by)
            design.values(run)  # refuses a predictor that the observations lack
        if table.bias.std:
            priors[f"{name}_bias"] = design, 0.0, _std(table.bias.std, units, "bias")
        else:
            notes.warn(f"The bias of '{name}' has no std, so nothing is corrected.")

    # The true coefficients are those that fit the true bias best; where several fit alike, the likeliest in the prior.
    scaled = [std * design.matrix(run) for design, _, std in priors.values()]
    fit = lsqr(sparse.hstack(scaled), true(run) - offset, atol=0, btol=0, conlim=0)[0] if scaled else np.zeros(0)
    at_once = [design.matrix(columns(np.ones(1, int))).toarray() for design, _, _ in priors.values()]
    if at_once and np.linalg.matrix_rank(np.hstack(at_once)) < len(fit):
        notes.warn(
            f"At any one time, '{name}' shows only a sum of its bias's terms. The methods forget earlier cycles, so "
            "each term may stray far beyond its std, and in a long run spoil the state. Use fewer terms."
        )
    parameters = {}
    for key, (design, mean, std) in priors.items():
        own, fit = np.split(fit, [np.prod(design.shape)])
        axes = {} if key == f"{name}_offset" else {f"{key}_group": design.groups, f"{key}_predictor": design.terms}
        ones = np.ones(design.shape if axes else ())
        positions = _positions(design, columns(np.ones(1, int))) if axes else np.nan
        truth = mean + std * own.reshape(ones.shape)
        parameters[key] = Parameter(mean * ones, truth, units, std * ones, axes=axes, positions=positions)
    designs = {key: design for key, (design, _, _) in priors.items()}
    return NetworkBias(columns, true, offset * (f"{name}_offset" not in priors), designs, parameters)


def _columns(fixed: Columns, seconds: float, times: Integers | Floats) -> Columns:
    columns = {name: np.tile(values, len(times)) for name, values in fixed.items()}
    return columns | {"time": np.repeat(_EPOCH + (times * seconds).astype("timedelta64[s]"), len(fixed["site"]))}


def _std(given: Number, units: str, key: str) -> float:
    with located(f"{key}.std"):
        if (std := given.scalar(units, plain=True)) <= 0:
            raise InputError(f"it must be above zero; remove it to keep the {key} fixed")
    return std


def _positions(design: Design, columns: Columns) -> Floats:
    """Place the coefficients of a single site there, for localisation. All others have no place."""
    positions = np.full(design.shape, np.nan)
    if design.by == "site":
        positions[design.group_of(columns)] = columns["position"][:, None]
    return positions

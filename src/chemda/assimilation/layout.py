"""Where each estimate lies among the unknowns, and each observation set among the simulated values."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from chemda.arrays import Booleans, Floats, Integers
from chemda.assimilation.estimates import Estimate, Source
from chemda.assimilation.observation_sets import ObservationSet
from chemda.errors import InputError
from chemda.methods.observation_errors import IndependentErrors, ObservationErrors
from chemda.methods.prior import Prior, consecutive

Correction = tuple[sparse.csr_array, Floats]  # a matrix on the unknowns, and a constant


@dataclass(frozen=True, eq=False)
class Layout:
    """The unknowns are those of the sources, the model's parameters, the offsets and the biases, end to end."""

    sources: Sequence[Source]
    model_parameters: Sequence[Estimate]
    sets: Sequence[ObservationSet]

    def __post_init__(self) -> None:
        names = [estimate.name for estimate in self.estimates]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"sources.{name}: a parameter has this name too; rename the source")
        for group in self.sets:
            if group.by_modes and [one.name for one in self.sets].count(modes := f"{group.name}_modes") > 1:
                raise InputError(
                    f"observations.{group.name}: its modes are reported as '{modes}'; rename the set that has this name"
                )
        # Results are named by adding endings, and these begin some of them.
        names += [group.name for group in self.sets]
        for name, ending in product(names, ("prior", "aggregate", "observed", "simulated")):
            if f"{name}_{ending}" in names:
                raise InputError(f"the results of '{name}_{ending}' would clash with those of '{name}'; rename one")

    @property
    def parameters(self) -> list[Estimate]:
        return [*self.model_parameters, *(group.offset for group in self.sets if group.offset)]

    @property
    def of_the_model(self) -> list[Estimate]:
        """The estimates that the model itself takes."""
        return [*(source.estimate for source in self.sources), *self.model_parameters]

    @property
    def uncertain_model(self) -> bool:
        """Whether a parameter of the model is unknown. Its first state may depend on one, such as a background."""
        return any(one.block for one in self.model_parameters)

    @property
    def biases(self) -> list[Estimate]:
        """The coefficients of each bias, which profiles share with their modes."""
        return list(dict.fromkeys(group.bias.estimate for group in self.sets if group.bias))

    @property
    def estimates(self) -> list[Estimate]:
        return [*(source.estimate for source in self.sources), *self.parameters, *self.biases]

    @cached_property
    def columns(self) -> dict[str, slice]:
        parts = consecutive([len(estimate.unknown) for estimate in self.estimates])
        return {estimate.name: part for estimate, part in zip(self.estimates, parts, strict=True)}

    @cached_property
    def rows(self) -> dict[str, slice]:
        parts = consecutive([len(group) for group in self.sets])
        return {group.name: part for group, part in zip(self.sets, parts, strict=True)}

    @property
    def given(self) -> Floats:
        """The unknowns as the case gives them."""
        return _joined(estimate.given.values.ravel()[estimate.unknown] for estimate in self.estimates)

    @cached_property
    def prior(self) -> Prior:
        return Prior([estimate.block for estimate in self.estimates if estimate.block])

    def for_each_row(self, of_set: Callable[[ObservationSet], np.ndarray | float]) -> Floats:
        """Join a column or a number of each set into one value for each observation."""
        return _joined(np.broadcast_to(of_set(group), len(group)) for group in self.sets)

    @cached_property
    def observed(self) -> Floats:
        return self.for_each_row(lambda group: group.data["value"].values)

    @cached_property
    def std(self) -> Floats:
        """The standard deviation of each observation's error."""
        return self.for_each_row(lambda group: group.data["error"].values)

    def errors(self, rows: Integers | slice = slice(None)) -> ObservationErrors:
        """Return the errors of some observations, of which the assimilated ones are fitted."""
        return IndependentErrors(self.std[rows], self.for_each_row(lambda group: group.assimilated)[rows] > 0)

    @cached_property
    def wholes(self) -> Integers:
        """A number for each observation, shared by those that stay or go together: the first row of their profile."""
        wholes = np.arange(len(self.observed))
        for levels, modes in zip(self.sets, [*self.sets[1:], None], strict=False):
            for group in [levels, *[modes] * levels.by_modes] if levels.smoothed and len(levels) else ():
                assert group is not None
                first = np.searchsorted(levels.data["sounding"].values, group.data["sounding"].values)
                wholes[self.rows[group.name]] = self.rows[levels.name].start + first
        return wholes

    @cached_property
    def places(self) -> Floats:
        """The latitude and longitude of each observation, (row, 2). A mode lies where its profile does."""
        lat = self.for_each_row(lambda group: group.data["lat"].values if "lat" in group.data else np.nan)
        lon = self.for_each_row(lambda group: group.data["lon"].values if "lon" in group.data else np.nan)
        return np.column_stack([lat, lon])[self.wholes]

    def _correction(self, term: Callable[[ObservationSet], tuple[Estimate, sparse.csr_array] | None]) -> Correction:
        """Stack what an estimate adds to each set through a matrix, where `term` gives the two."""
        count = len(self.given)
        blocks, constants = [sparse.csr_array((0, count))], []
        for group in self.sets:
            block, constant = sparse.csr_array((len(group), count)), np.zeros(len(group))
            if found := term(group):
                estimate, matrix = found
                if estimate.block:
                    block = matrix @ sparse.eye_array(matrix.shape[1], count, k=self.columns[estimate.name].start)
                else:
                    constant = matrix @ estimate.given.values.ravel()
            blocks.append(block)
            constants.append(constant)
        return sparse.vstack(blocks, format="csr"), _joined(constants)

    @cached_property
    def bias(self) -> Correction:
        """What the biases add to the simulated values."""
        return self._correction(
            lambda group: (group.bias.estimate, group.bias.matrix(group.data)) if group.bias else None
        )

    @cached_property
    def correction(self) -> Correction:
        """What biases and offsets add. The offset of a smoothed profile is left out: its kernel must act on it."""
        matrix, constant = self._correction(
            lambda group: (group.offset, _ones(len(group))) if group.offset and not group.smoothed else None
        )
        return matrix + self.bias[0], constant + self.bias[1]

    def with_observed(self, observed: Floats) -> "Layout":
        return replace(self, sets=[group.with_columns(value=observed[self.rows[group.name]]) for group in self.sets])

    def without(self, rows: Booleans, reason: str) -> "Layout":
        return replace(self, sets=[group.without(rows[self.rows[group.name]], reason) for group in self.sets])


def _ones(count: int) -> sparse.csr_array:
    return sparse.csr_array(np.ones((count, 1)))


def _joined(parts: Iterable[Floats]) -> Floats:
    return np.concatenate([np.empty(0), *parts])

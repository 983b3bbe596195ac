"""An ensemble of fields and unknowns: its first draw, its inflation and its local analysis."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from chemda.arrays import Booleans, Floats, Integers
from chemda.case.analysis.setting import Fields, Setting
from chemda.case.analysis.stretches import Stretch
from chemda.case.gridded.background import BackgroundErrors
from chemda.case.gridded.variables import not_negative
from chemda.case.schema.common import FINITE_SIZE
from chemda.errors import BreakdownError
from chemda.io.matching import labels_of
from chemda.methods.cycling.local import LocalWeights, tapers_between
from chemda.methods.cycling.localisation import gaspari_cohn
from chemda.methods.prior import Prior

_COLUMN = -1  # in place of a layer, for an analysis that is not localised vertically
_VALUES_AT_ONCE = 10_000
Mixings = dict[int, LocalWeights]  # by layer


class Members(NamedTuple):
    fields: Fields
    gaussian: Floats  # (member, unknown): the Gaussian variables of the unknowns' prior

    @property
    def each(self) -> Iterator[tuple[Fields, Floats]]:
        for member, gaussian in enumerate(self.gaussian):
            yield {name: field[member] for name, field in self.fields.items()}, gaussian

    @property
    def mean(self) -> Fields:
        return {name: field.mean(axis=0) for name, field in self.fields.items()}


def _stacked(members: list[Fields]) -> Fields:
    return {name: np.stack([member[name] for member in members]) for name in members[0]}


@dataclass(frozen=True, eq=False)
class Ensembles:
    errors: BackgroundErrors
    prior: Prior

    @property
    def setting(self) -> Setting:
        return self.errors.setting

    def _coordinates(self, fields: Fields) -> tuple[Floats, Booleans]:
        """The values in which the members are mixed, and which are logarithms: none where a member is not positive."""
        values = self.errors.variables.take(fields)
        logarithmic = self.errors.variables.in_logarithm & np.all(values > 0, axis=0)
        return np.log(values, where=logarithmic, out=values), logarithmic

    def _with(self, fields: Fields, coordinates: Floats, logarithmic: Booleans) -> tuple[Fields, int]:
        """And the count of negative values that were raised."""
        values = np.exp(coordinates, where=logarithmic, out=coordinates)
        values, raised = not_negative(values, self.errors.variables.take(fields))
        return self.errors.variables.put(fields, values), raised

    def anomalies(self, fields: Fields) -> Floats:
        """As increments of the variables."""
        coordinates, logarithmic = self._coordinates(fields)
        return (coordinates - coordinates.mean(axis=0)) * (logarithmic == self.errors.variables.in_logarithm)

    def drawn(self, fields: Fields, generator: np.random.Generator) -> Members:
        count = self.errors.method.members
        return self._perturbed(
            Members(_stacked([fields] * count), np.zeros((count, len(self.prior.median)))), 1.0, generator
        )

    def _perturbed(self, members: Members, size: float, generator: np.random.Generator) -> Members:
        """By draws from the prior that sum to zero."""
        variables, count = self.errors.variables, len(members.gaussian)
        values = variables.take(members.fields)
        unknowns = self.prior.root.apply(generator.normal(size=(count, self.prior.root.shape[1])))
        increments = self.errors.draws(values.mean(axis=0), count, generator)
        moved, _ = not_negative(variables.moved(values, size * (increments - increments.mean(axis=0))), values)
        return Members(
            variables.put(members.fields, moved), members.gaussian + size * (unknowns - unknowns.mean(axis=0))
        )

    def inflated(self, members: Members, generator: np.random.Generator) -> Members:
        """A factor raises no spread beyond the case's own uncertainty, or it would grow wherever nothing is seen."""
        method = self.errors.method
        if method.inflation not in (1.0, FINITE_SIZE):
            coordinates, logarithmic = self._coordinates(members.fields)
            ceilings = self.errors.std(self.errors.variables.take(members.mean))
            ceilings = np.where((ceilings > 0) & (self.setting.members is None), ceilings, np.inf)
            fields, _ = self._with(
                members.fields, _widened(coordinates, float(method.inflation), ceilings), logarithmic
            )
            members = Members(
                fields, _widened(members.gaussian, float(method.inflation), np.sqrt(self.prior.variances))
            )
        return self._perturbed(members, method.additive_inflation, generator) if method.additive_inflation else members

    def centred(self, members: Members, fields: Fields, gaussian: Floats) -> Members:
        """With the same anomalies around another analysis."""
        variables = self.errors.variables
        values, _ = not_negative(
            variables.moved(centre := variables.take(fields), self.anomalies(members.fields)), centre
        )
        return Members(
            variables.put(members.fields, values), members.gaussian - members.gaussian.mean(axis=0) + gaussian
        )

    def run(self, stretch: Stretch, members: Members, level: int) -> tuple[Members, Members, Floats]:
        """The members at this time level and at the end, and what each simulates."""
        between, last, simulated = [], [], []
        for member, (fields, gaussian) in enumerate(members.each):
            unknowns = self.prior.of_gaussian(gaussian.copy())
            try:
                results = stretch.run(fields, unknowns, level)
            except BreakdownError as error:
                raise BreakdownError(f"in member {member}, {error}") from None
            between.append(results[0])
            last.append(results[1])
            simulated.append(stretch.simulated(results[2], unknowns))
        return members._replace(fields=_stacked(between)), members._replace(fields=_stacked(last)), np.array(simulated)

    def advanced(self, stretch: Stretch, members: Members, start: int) -> Members:
        """To the end."""
        runs = (
            stretch.advance(fields, self.prior.of_gaussian(gaussian.copy()), start, self.setting.steps)
            for fields, gaussian in members.each
        )
        return members._replace(fields=_stacked(list(runs)))

    def reach(self, stretch: Stretch, members: Members) -> Floats | None:
        """(observation, layer): the vertical tapers. Each layer counts as much as the observation senses it."""
        if not (depth := self.errors.method.localisation_depth):
            return None
        heights, mean, unknowns = self.setting.heights, members.mean, self.prior.median

        def seen(layer: int | None) -> Floats:
            factors = np.where(np.arange(len(heights) + 1) == layer, 1.001, 1.0)[:, None, None]
            return stretch.simulated(stretch.sampled({name: sizes[name] * factors for name in sizes}), unknowns)

        # A layer that is empty would seem not to be sensed.
        sizes = {name: np.where(field > 0, field, np.abs(field).mean() or 1e-9) for name, field in mean.items()}
        sensed = np.abs(np.array([seen(layer) for layer in range(len(heights))]) - seen(None)).T
        reach = sensed @ gaspari_cohn(heights[:, None] - heights, depth)
        return reach / np.maximum(reach.max(axis=1, keepdims=True), np.finfo(float).tiny)

    def improved(self, mixings: Mixings, places: Floats, reach: Floats | None, departures: Floats) -> Mixings:
        """A Gauss-Newton step in every domain, from the whitened departures (member, observation)."""
        method = self.errors.method
        tapers = sparse.csr_array(np.ones((1, len(places))))
        if method.localisation:
            tapers = tapers_between(self.setting.columns, places, method.localisation)
        layers = [_COLUMN] * (reach is None or bool(self.prior.blocks))
        layers += [] if reach is None else np.unique(self.errors.variables.layer_of_row).tolist()
        certainty, found = 1.0 if method.inflation == FINITE_SIZE else None, {}
        for layer in layers:
            own = tapers if reach is None or layer == _COLUMN else sparse.csr_array(tapers * reach[:, layer])
            found[layer] = (mixings.get(layer) or LocalWeights.none(own, len(departures))).improved(
                own, departures, certainty
            )
        return found

    def mixed(self, members: Members, mixings: Mixings) -> tuple[Members, int]:
        """And the count of negative values that were raised."""
        coordinates, logarithmic = self._coordinates(members.fields)
        layers, domains = self.errors.variables.layer_of_row, self.setting.grid.area.size if self._local else 1
        for layer, mixing in mixings.items():
            rows = np.full(len(layers), len(mixings) == 1) if layer == _COLUMN else layers == layer
            own = coordinates[:, rows]
            coordinates[:, rows] = mixing.apply(own.reshape(len(own), -1, domains)).reshape(own.shape)
        fields, raised = self._with(members.fields, coordinates, logarithmic)
        gaussian = members.gaussian
        return Members(fields, _mixed(gaussian, mixings[_COLUMN], self._homes) if gaussian.size else gaussian), raised

    def mixed_values(self, simulated: Floats, mixings: Mixings, places: Floats, reach: Floats | None) -> Floats:
        """What the mixed members would simulate, as far as the model is linear and local."""
        domains, mixed = self._domains_at(*places.T), simulated.copy()
        layers = np.full(len(places), _COLUMN) if reach is None else reach.argmax(axis=1)
        for layer, mixing in mixings.items():
            mixed[:, layers == layer] = _mixed(simulated[:, layers == layer], mixing, domains[layers == layer])
        return mixed

    @property
    def _local(self) -> bool:
        return bool(self.errors.method.localisation)

    def _domains_at(self, lat: Floats, lon: Floats) -> Integers:
        if not self._local or not len(lat):
            return np.zeros(len(lat), int)
        cells, weights = self.setting.grid.bilinear(lat, lon)
        return cells[np.arange(len(cells)), weights.argmax(axis=1)]

    @cached_property
    def _homes(self) -> Integers:
        """The domain of each unknown, or -1 if it has no place."""
        homes = [np.zeros(0, int)]
        for estimate in self.setting.layout.estimates:
            if {"lat", "lon"} <= set(estimate.given.coords):
                homes.append(
                    self._domains_at(*(labels_of(estimate.given, axis)[estimate.unknown] for axis in ("lat", "lon")))
                )
            else:
                homes.append(np.full(len(estimate.unknown), -1))
        return np.concatenate(homes)


def _widened(values: Floats, factor: float, ceilings: Floats) -> Floats:
    mean, spread = values.mean(axis=0), values.std(axis=0, ddof=1)
    return mean + (values - mean) * np.clip(ceilings / np.where(spread > 0, spread, 1.0), 1.0, factor)


def _mixed(values: Floats, mixing: LocalWeights, domains: Integers) -> Floats:
    """(member, value). What has no place takes the mean of the local updates."""
    mean, mixed = values.mean(axis=0), values.copy()
    for start in range(0, len(domains) if len(mixing.domains) else 0, _VALUES_AT_ONCE):
        part = slice(start, start + _VALUES_AT_ONCE)
        matrices = mixing.matrices(domains[part])
        matrices[domains[part] < 0] = np.mean(mixing.weights[:, None] + mixing.transform, axis=0)
        mixed[:, part] = mean[part] + np.einsum("vij,jv->iv", matrices, values[:, part] - mean[part])
    return mixed

"""The local analyses of an ensemble in one window: which observations each value sees, and how it is mixed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from chemda.arrays import Booleans, Floats, Integers
from chemda.assimilation.ensembles import Ensembles, Members
from chemda.assimilation.model import WindowModel
from chemda.assimilation.state import State
from chemda.methods.cycling.local import LocalWeights, nearest, tapers_between
from chemda.methods.cycling.localisation import gaspari_cohn

_COLUMN = -1  # in place of a layer, for what is not localised vertically
_VALUES_AT_ONCE = 10_000

Weights = dict[tuple[int, int], LocalWeights]
"""The mixing in every domain, for each component of the state and each layer."""


@dataclass(frozen=True, eq=False)
class LocalAnalysis:
    """A domain is a column of the state, or without one the place of an unknown. Without localisation there is one."""

    ensembles: Ensembles
    window: WindowModel
    mean: State  # of the members

    @cached_property
    def _vertical_tapers(self) -> Floats | None:
        """The tapers (observation, layer), in which each layer counts as much as the observation senses it."""
        heights, depth = self.window.model.variables.heights, self.window.model.method.localisation_depth
        if not depth:
            return None
        tapers = self.window.sensed(self.mean) @ gaspari_cohn(heights[:, None] - heights, depth)
        return tapers / np.maximum(tapers.max(axis=1, keepdims=True), np.finfo(float).tiny)

    @cached_property
    def _places(self) -> Floats:
        return self.window.model.layout.places[self.window.rows]

    @cached_property
    def _components(self) -> Integers:
        """The component of the state that each observation may change."""
        return self.window.model.layout.for_each_row(lambda group: group.component)[self.window.rows].astype(int)

    @cached_property
    def _unknown_places(self) -> Floats:
        return np.concatenate([np.empty((0, 2)), *(one.places for one in self.window.model.layout.estimates)])

    @cached_property
    def _domains(self) -> Floats:
        variables, places = self.window.model.variables, self._unknown_places
        return variables.columns.reshape(-1, 2) if variables.layers else np.unique(places[_placed(places)], axis=0)

    def _domains_at(self, places: Floats) -> Integers:
        """Return the domain of each place, or -1 for what has none."""
        model, placed = self.window.model, _placed(places)
        domains = np.where(placed, 0, -1)
        if model.method.localisation and placed.any():
            own = places[placed]
            domains[placed] = (
                model.variables.nearest_columns(own) if model.variables.layers else nearest(self._domains, own)
            )
        return domains

    def improved(self, mixings: Weights, departures: Floats, fitted: Booleans) -> Weights:
        """Take a Gauss-Newton step in every domain, from the whitened departures (member, fitted observation)."""
        model, vertical, found = self.window.model, self._vertical_tapers, {}
        variables, method = model.variables, model.method
        tapers = sparse.csr_array(np.ones((1, departures.shape[1])))
        if method.localisation:
            tapers = tapers_between(self._domains, self._places[fitted], method.localisation)
        for component in np.union1d(variables.component_of_row, self._components).tolist() or [0]:
            layers = [_COLUMN] * (vertical is None or bool(model.layout.prior.blocks))
            if vertical is not None:
                layers += np.unique(variables.layer_of_row[variables.component_of_row == component]).tolist()
            for layer in layers:
                shares = (self._components == component) * (
                    1.0 if vertical is None or layer == _COLUMN else vertical[:, layer]
                )
                own = tapers if np.all(shares == 1) else sparse.csr_array(tapers * shares[fitted])
                mixing = mixings.get((component, layer)) or LocalWeights.none(own, len(departures))
                found[component, layer] = mixing.improved(own, departures, 1.0 if method.inflation is None else None)
        return found

    def mixed(self, members: Members, mixings: Weights) -> tuple[Members, int]:
        """Mix the members; return them, and how many negative values were set to zero."""
        model, (coordinates, logarithmic) = self.window.model, self.ensembles.coordinates(members)
        variables, gaussian = model.variables, members.gaussian.copy()
        domains, components = len(self._domains) if model.method.localisation else 1, np.zeros(gaussian.shape[1], int)
        for group in model.layout.sets:
            for estimate in filter(None, (group.offset, group.bias.estimate if group.bias else None)):
                components[model.layout.columns[estimate.name]] = group.component
        for (component, layer), mixing in mixings.items():
            in_layer = self._vertical_tapers is None if layer == _COLUMN else variables.layer_of_row == layer
            if (rows := in_layer & (variables.component_of_row == component)).any():
                own = coordinates[:, rows]
                coordinates[:, rows] = mixing.apply(own.reshape(len(own), -1, domains)).reshape(own.shape)
            if layer == _COLUMN and (chosen := components == component).any():
                gaussian[:, chosen] = _mixed(
                    gaussian[:, chosen], mixing, self._domains_at(self._unknown_places[chosen])
                )
        state, negatives = self.ensembles.with_coordinates(members, coordinates, logarithmic)
        return Members(state, gaussian), negatives

    def mixed_values(self, simulated: Floats, mixings: Weights) -> Floats:
        """Return what the mixed members would simulate, as far as the model is linear and local."""
        domains, mixed, vertical = self._domains_at(self._places), simulated.copy(), self._vertical_tapers
        layers = _COLUMN if vertical is None else vertical.argmax(axis=1)
        for (component, layer), mixing in mixings.items():
            chosen = (layers == layer) & (self._components == component)
            mixed[:, chosen] = _mixed(simulated[:, chosen], mixing, domains[chosen])
        return mixed


def _placed(places: Floats) -> Booleans:
    return np.isfinite(places.sum(axis=1))


def _mixed(values: Floats, mixing: LocalWeights, domains: Integers) -> Floats:
    """Mix values (member, value), each in its domain. What has no place takes the mean of the local updates."""
    mean, mixed = values.mean(axis=0), values.copy()
    for start in range(0, len(domains) if len(mixing.domains) else 0, _VALUES_AT_ONCE):
        part = slice(start, start + _VALUES_AT_ONCE)
        matrices = mixing.matrices(domains[part])
        matrices[domains[part] < 0] = np.mean(mixing.weights[:, None] + mixing.transform, axis=0)
        mixed[:, part] = mean[part] + np.einsum("vij,jv->iv", matrices, values[:, part] - mean[part])
    return mixed

"""The fields of the coupled model that an analysis may change. Its state holds their spectral coefficients."""

from dataclasses import dataclass

import jax
import numpy as np

from chemda.arrays import Floats
from chemda.assimilation import State, StateVariables
from chemda.case.kinds.coupled.errors import METEOROLOGY, in_model_units
from chemda.covariance.balance import Multivariate
from chemda.methods.prior import Block
from chemda.models.coupled.core import SURFACE
from chemda.models.coupled.programs import Runner


def increments_with(errors: Multivariate) -> Block | None:
    """Return the prior of increments that have this covariance."""
    return (
        Block(np.zeros(size := errors.root.shape[0]), np.ones(size), errors, lognormal=False) if errors.parts else None
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class CoupledVariables(StateVariables):
    """Those with errors come first. The winds are their potentials, which keep their balance better when localised."""

    runner: Runner
    errors: Multivariate

    @classmethod
    def of(cls, runner: Runner, errors: Multivariate, mixed: bool, weak: bool) -> "CoupledVariables":
        """Take the fields that have errors, and all others too if an ensemble's members are to be `mixed`."""
        core, tracers = runner.model.core, runner.model.tracers
        names = dict.fromkeys([*errors.parts, *(*METEOROLOGY, *tracers) * mixed])
        return cls(
            layers={name: range(1 if name == "surface_pressure" else core.layers) for name in names},
            columns=np.stack(np.meshgrid(core.lat, core.lon, indexing="ij"), axis=-1),
            heights=core.heights,
            signed=frozenset(names),  # spectral transport leaves negative amounts, and they are kept
            components=dict.fromkeys(tracers, int(weak)),
            runner=runner,
            errors=errors,
        )

    @property
    def counts(self) -> dict[str, int]:
        return super().counts | {name: part.root.shape[1] for name, part in self.errors.parts.items()}

    def prior(self, values: Floats, anomalies: Floats | None = None) -> Block | None:
        return increments_with(self.errors)

    def take(self, state: State) -> Floats:
        if state["vorticity"].ndim > 3:
            return np.stack([self.take(member) for member in _members(state)])
        fields = self.runner.potentials(own := jax.device_put(state)) | self.runner.fields(own)
        fields["surface_pressure"] = SURFACE * fields["log_surface_pressure"]  # linear in the state, and about in Pa
        return np.concatenate([np.zeros((0, *self.plane)), *(fields[name] for name in self.layers)])

    def put(self, state: State, values: Floats) -> State:
        if state["vorticity"].ndim > 3:
            changed = list(map(self.put, _members(state), values))
            return {name: np.stack([one[name] for one in changed]) for name in state}
        increments = values - self.take(state)
        change = self.runner.change(in_model_units({name: increments[rows] for name, rows in self.rows.items()}))
        return jax.device_get(self.runner.add(state, change))


def _members(state: State) -> list[State]:
    return [dict(zip(state, fields, strict=True)) for fields in zip(*state.values(), strict=True)]

"""The fields of the coupled model that an analysis may change. Its state holds their spectral coefficients."""

from dataclasses import dataclass

import jax
import numpy as np

from chemda.arrays import Floats
from chemda.assimilation import State, StateVariables
from chemda.case.kinds.coupled.errors import in_model_units
from chemda.case.kinds.coupled.points import SURFACE
from chemda.covariance.balance import Multivariate
from chemda.models import interface
from chemda.models.coupled.programs import Runner

_DRAWS = 16


@dataclass(frozen=True, eq=False, kw_only=True)
class CoupledVariables(StateVariables):
    """The fields in which an ensemble's members are mixed. A variational analysis takes only the `errors`.

    The winds are u and v. Weights that vary from place to place would give the streamfunction false gradients.
    """

    runner: Runner
    errors: Multivariate

    @classmethod
    def of(cls, runner: Runner, errors: Multivariate, mixed: bool, weak: bool) -> "CoupledVariables":
        core, tracers = runner.model.core, runner.model.tracers
        names = ("u", "v", "temperature", SURFACE, *tracers) if mixed else ()
        return cls(
            layers={name: range(1 if name == SURFACE else core.layers) for name in names},
            columns=np.stack(np.meshgrid(core.lat, core.lon, indexing="ij"), axis=-1),
            heights=core.heights,
            signed=frozenset(names),  # spectral transport leaves negative amounts, and they are kept
            components=dict.fromkeys(tracers, int(weak)),
            runner=runner,
            errors=errors,
        )

    @property
    def counts(self) -> dict[str, int]:
        return super().counts or {name: part.root.shape[1] for name, part in self.errors.parts.items()}

    def controls(self, values: Floats) -> int:
        return self.errors.root.shape[1] if self.errors.parts else 0

    def perturbations(self, values: Floats, controls: Floats) -> Floats:
        draws = (self.errors.fields(self.errors.root.apply(one)) if len(one) else {} for one in controls)
        return np.stack([self._rows(self.runner.change(in_model_units(one)), change=True) for one in draws])

    def std(self, values: Floats) -> Floats:
        """Estimate it from a few draws, along whole latitudes, since the winds' follows from that of the potentials."""
        draws = self.perturbations(values, np.random.default_rng(0).normal(size=(_DRAWS, self.controls(values))))
        return np.sqrt(np.mean(draws**2, axis=(0, -1)))[..., None] * np.ones(values.shape)

    def _rows(self, state: State | interface.State, change: bool = False) -> Floats:
        fields = self.runner.fields(jax.device_put(state), change)
        return np.concatenate([fields[name] for name in self.layers], dtype=float)

    def take(self, state: State) -> Floats:
        return np.stack(list(map(self._rows, _members(state)))) if state["vorticity"].ndim > 3 else self._rows(state)

    def put(self, state: State, values: Floats) -> State:
        if state["vorticity"].ndim > 3:
            changed = list(map(self.put, _members(state), values))
            return {name: np.stack([one[name] for one in changed]) for name in state}
        increments = values - self.take(state)
        change = self.runner.change_with_winds({name: increments[rows] for name, rows in self.rows.items()})
        return jax.device_get(self.runner.add(state, change))


def _members(state: State) -> list[State]:
    return [dict(zip(state, fields, strict=True)) for fields in zip(*state.values(), strict=True)]

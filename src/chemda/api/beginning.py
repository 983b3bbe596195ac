"""The priors that users give become the vector, and the first ensemble, of a cycled method."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from chemda.api.arguments import LogNormal, Normal, block_of, numbers
from chemda.arrays import Floats
from chemda.errors import InputError, located, suggest
from chemda.methods.cycling.layout import StateLayout, StateVariable
from chemda.methods.cycling.sampling import unit_draws
from chemda.methods.prior import Block, Prior

_WIDEST_LOGARITHM = 3.0  # the spread up to which inflation may widen a log-normal state


@dataclass(frozen=True, eq=False)
class Ensemble:
    """This prior has members along its first axis. With `lognormal` they keep their sign, and mix as logarithms."""

    members: ArrayLike
    lognormal: bool = False


PRIORS = (Normal, LogNormal, Ensemble)


class Beginning:
    def __init__(
        self, state: Mapping[str, object], parameters: Mapping[str, object], non_negative: Collection[str]
    ) -> None:
        for name in set(state) & set(parameters):
            raise InputError(f"parameters: the state has a '{name}' too; rename one")
        for name in set(non_negative) - {*state, *parameters}:
            raise InputError(f"non_negative: there is no '{name}'. {suggest(name, [*state, *parameters])}")
        variables = []
        self._scales: dict[str, Floats] = {}
        self._blocks: dict[str, Block] = {}
        self._given: dict[str, Floats] = {}
        for name, prior in {**state, **parameters}.items():
            with located(f"{'prior' if name in state else 'parameters'}['{name}']"):
                shape, lognormal = self._add(name, prior)
            clipped = name in non_negative and not lognormal
            variables.append(StateVariable(name, shape, name in parameters, lognormal, clipped))
        self.layout = StateLayout(tuple(variables))
        self.scales = np.concatenate(list(self._scales.values()))
        counts = {len(members) for members in self._given.values()}
        if len(counts) > 1:
            raise InputError(f"the ensembles have {' and '.join(map(str, sorted(counts)))} members; give each as many")
        self.members = counts.pop() if counts else None

    def _add(self, name: str, prior: object) -> tuple[tuple[int, ...], bool]:
        if not isinstance(prior, PRIORS):
            raise InputError("give a chemda.Normal, a chemda.LogNormal or a chemda.Ensemble")
        if not isinstance(prior, Ensemble):
            block, shape = block_of(prior)
            self._blocks[name], self._scales[name] = block, block.median
            if block.lognormal and not block.median.all():
                raise InputError("a log-normal value cannot be zero")
            return shape, block.lognormal
        members = numbers(prior.members, "members")
        if members.ndim == 0 or len(members) < 2 or not members.size:
            raise InputError("an ensemble needs at least two members, along its first axis")
        flat = members.reshape(len(members), -1)
        if prior.lognormal and (flat * flat[0] <= 0).any():
            raise InputError("the members of a log-normal value must share one sign, and not be zero")
        self._scales[name], self._given[name] = flat[0], np.log(flat / flat[0]) if prior.lognormal else flat
        return members.shape[1:], prior.lognormal

    @property
    def centre(self) -> Floats:
        centres = {name: block.median * (not block.lognormal) for name, block in self._blocks.items()}
        centres |= {name: members.mean(axis=0) for name, members in self._given.items()}
        return np.concatenate([centres[name] for name in self.layout.parts])

    def ensemble(self, members: int, generator: np.random.Generator) -> Floats:
        prior = Prior(list(self._blocks.values()))
        drawn = prior.root.apply(unit_draws(members, prior.root.shape[1], generator))
        anomalies = {name: drawn[:, part] for name, part in zip(self._blocks, prior.parts, strict=True)}
        anomalies |= {name: given - given.mean(axis=0) for name, given in self._given.items()}
        return self.centre + np.hstack([anomalies[name] for name in self.layout.parts])

    def root(self) -> Floats:
        """Return U, (direction, state), with UᵀU the prior's covariance."""
        if self._given:
            raise InputError("3dvar and 4dvar take their covariance from a Normal or a LogNormal, not from an Ensemble")
        roots = [Prior([block]).root for block in self._blocks.values()]
        return block_diag(*(root.apply(np.eye(root.shape[1])) for root in roots))

    def ceilings(self, ensemble: Floats) -> Floats:
        spread = ensemble.std(axis=0, ddof=1)
        of_state = np.where(self.layout.marks("logarithmic"), np.maximum(spread, _WIDEST_LOGARITHM), np.inf)
        return np.where(self.layout.marks("parameter"), spread, of_state)

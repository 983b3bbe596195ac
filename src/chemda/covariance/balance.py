"""Balance operators, and the covariance of several variables that they tie together (Ménard et al. 2019, Sect. 2.3).

Fields are flat in C order (variable, level, lat, lon). Variables may differ in their numbers of levels.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from chemda.arrays import Floats
from chemda.constants import AIR_MOLAR_MASS, DOBSON_UNIT, GRAVITY
from chemda.covariance.operators import Covariance
from chemda.covariance.spectral import as_field
from chemda.linalg.operators import LinearOperator

Pair = tuple[str, str]  # the target, and the earlier variable that is its source


def places_of(sizes: Mapping[str, int]) -> dict[str, slice]:
    ends = pairwise(accumulate(sizes.values(), initial=0))
    return {name: slice(*pair) for name, pair in zip(sizes, ends, strict=True)}


@dataclass(frozen=True, eq=False)
class Balance:
    """The balance operator M of Eq. 7.

    Each variable is its unbalanced part, plus matrices times the unbalanced parts of earlier ones.
    """

    levels: Mapping[str, int]  # of each variable, in order
    blocks: Mapping[Pair, Floats] = field(default_factory=dict)  # (lat or 1, target's level, source's level)

    def __post_init__(self) -> None:
        order = list(self.levels)
        for (target, source), matrices in self.blocks.items():
            if order.index(source) >= order.index(target):
                raise ValueError(f"{source} must come before {target} to be its source")
            if matrices.shape[1:] != (self.levels[target], self.levels[source]):
                raise ValueError(f"the balance of {target} on {source} has the shape {matrices.shape}")

    def only(self, keep: Callable[[str, str], bool]) -> "Balance":
        return Balance(self.levels, {pair: matrices for pair, matrices in self.blocks.items() if keep(*pair)})

    def with_operator(self, target: str, source: str, matrices: Floats) -> "Balance":
        """Return this balance with `matrices` in place of all that `target` had.

        They act on the unbalanced `source`.
        """
        blocks = {**self.only(lambda each, _: each != target).blocks, (target, source): matrices}
        return Balance(self.levels, blocks)

    def apply(self, fields: Mapping[str, Floats], inverse: bool = False, transposed: bool = False) -> dict[str, Floats]:
        """Apply M or M⁻¹ (Eq. 10), or their transposes, on each variable's fields (..., level, lat, lon)."""
        order, results = list(self.levels), dict(fields)
        # The inverse is a substitution, so it needs each source finished before it is used.
        for target, source in sorted(self.blocks, key=lambda pair: order.index(pair[0]), reverse=transposed):
            matrices = self.blocks[target, source]
            if transposed:
                target, source, matrices = source, target, matrices.swapaxes(1, 2)
            change = (matrices @ (results if inverse else fields)[source].swapaxes(-3, -2)).swapaxes(-3, -2)
            results[target] = results[target] - change if inverse else results[target] + change
        return results

    def unbalanced(self, fields: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return the unbalanced part of each variable's fields (Eq. 6)."""
        return self.apply(fields, inverse=True)


class Univariate(Covariance, Protocol):
    """One variable's covariance, with the same correlations in every column."""

    @property
    def shape(self) -> tuple[int, int, int]: ...

    @property
    def std(self) -> ArrayLike: ...

    @property
    def vertical(self) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Multivariate:
    """The covariance of several variables, B = M diag(parts) Mᵀ (Eq. 9).

    The parts are the covariances of the unbalanced variables, on one grid. Fields and controls follow the order of
    `parts`. Without a balance, the variables are uncorrelated.
    """

    parts: Mapping[str, Univariate]
    balance: Balance | None = None

    def __post_init__(self) -> None:
        if self.balance and dict(self.balance.levels) != {name: part.shape[0] for name, part in self.parts.items()}:
            raise ValueError("the balance and the parts differ in their variables or levels")

    @cached_property
    def places(self) -> dict[str, slice]:
        """Return the slice of each variable in the flat fields."""
        return places_of({name: part.root.shape[0] for name, part in self.parts.items()})

    @cached_property
    def control_places(self) -> dict[str, slice]:
        return places_of({name: part.root.shape[1] for name, part in self.parts.items()})

    def fields(self, block: Floats) -> dict[str, Floats]:
        """Reshape flat vectors as each variable's (..., level, lat, lon)."""
        leading = block.shape[:-1]
        return {name: block[..., self.places[name]].reshape(*leading, *part.shape) for name, part in self.parts.items()}

    def flat(self, fields: Mapping[str, Floats]) -> Floats:
        return np.concatenate([fields[name].reshape(*fields[name].shape[:-3], -1) for name in self.parts], axis=-1)

    def _balanced(
        self, fields: dict[str, Floats], inverse: bool = False, transposed: bool = False
    ) -> dict[str, Floats]:
        return self.balance.apply(fields, inverse, transposed) if self.balance else fields

    def _apply(self, block: Floats) -> Floats:
        fields = {
            name: part.root.apply(block[..., self.control_places[name]]).reshape(*block.shape[:-1], *part.shape)
            for name, part in self.parts.items()
        }
        return self.flat(self._balanced(fields))

    def _transpose(self, block: Floats) -> Floats:
        fields = self._balanced(self.fields(block), transposed=True)
        flat = {name: values.reshape(*block.shape[:-1], -1) for name, values in fields.items()}
        return np.concatenate([part.root.transpose(flat[name]) for name, part in self.parts.items()], axis=-1)

    @cached_property
    def root(self) -> LinearOperator:
        values, controls = np.sum([part.root.shape for part in self.parts.values()], axis=0)
        return LinearOperator((int(values), int(controls)), self._apply, self._transpose)

    @cached_property
    def variances(self) -> Floats:
        totals = {name: part.variances.reshape(part.shape) for name, part in self.parts.items()}
        for (target, source), matrices in self.balance.blocks.items() if self.balance else ():
            part = self.parts[source]
            # (lat, lon, target's level, source's level), with one lat or lon where nothing varies along it
            scaled = matrices[:, None] * as_field(part.std).transpose(1, 2, 0)[:, :, None]
            totals[target] = totals[target] + np.sum(scaled @ part.vertical * scaled, axis=-1).transpose(2, 0, 1)
        return self.flat(totals)

    def solve(self, block: Floats) -> Floats:
        fields = self._balanced(self.fields(block), inverse=True)
        for name, part in self.parts.items():
            fields[name] = part.solve(fields[name].reshape(*block.shape[:-1], -1)).reshape(fields[name].shape)
        return self.flat(self._balanced(fields, inverse=True, transposed=True))


def linoz_operator(
    by_ozone: Floats, by_temperature: Floats, by_column: Floats | None = None, thickness: Floats | None = None
) -> Floats:
    """Return ozone's steady response to temperature in K-1, (lat, level, level), from c2 to c4 shaped (level, lat).

    It is Eq. A47, or Eq. A53 if c4 and the layers' thickness in Pa are given. Half of a layer counts as overhead,
    as in the chemistry. A level where ozone has no finite lifetime gets no response.
    """
    levels = len(by_ozone)
    relaxing = by_ozone < 0
    rates = np.where(relaxing, by_ozone, -1.0).T[:, :, None] * np.eye(levels)
    if by_column is not None and thickness is not None:
        amounts = np.reshape(thickness, (levels, -1)).T[:, None, :] / (GRAVITY * AIR_MOLAR_MASS * DOBSON_UNIT)
        overhead = np.triu(np.ones((levels, levels))) - np.eye(levels) / 2
        rates = rates + (by_column * relaxing).T[:, :, None] * overhead * amounts
    return -np.linalg.solve(rates, (by_temperature * relaxing).T[:, :, None] * np.eye(levels))

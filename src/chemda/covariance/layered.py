"""Covariances with correlated layers and species, or with a share from an ensemble.

Singh et al. (2011) leave both for later.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chemda.arrays import Floats
from chemda.covariance.operators import Covariance, symmetric_root
from chemda.linalg.operators import LinearOperator


@dataclass(frozen=True, eq=False)
class Layered:
    """A correlation of values shaped (layer, column), with the root U = diag(U_layer) (V^½ ⊗ I).

    A layer may be of any species. Each layer has exactly its own horizontal correlation. Two layers that share one have
    the correlation V at the same place, and two whose lengths differ have somewhat less. The horizontal roots must be
    square, and of one kind.
    """

    horizontal: Sequence[Covariance]  # one for each layer; those that are the same object are applied together
    between: Floats | None = None  # V, (layer, layer)

    @cached_property
    def _groups(self) -> list[tuple[Covariance, list[int]]]:
        distinct = {id(one): one for one in self.horizontal}.values()
        return [(one, [layer for layer, own in enumerate(self.horizontal) if own is one]) for one in distinct]

    def _within(self, function: Callable[[Covariance, Floats], Floats], block: Floats) -> Floats:
        fields = block.reshape(*block.shape[:-1], len(self.horizontal), -1)
        if len(self._groups) == 1:
            return function(self.horizontal[0], fields).reshape(block.shape)
        result = np.empty_like(fields)
        for one, layers in self._groups:
            result[..., layers, :] = function(one, fields[..., layers, :])
        return result.reshape(block.shape)

    def _across(self, matrix: Floats | None, block: Floats) -> Floats:
        if matrix is None:
            return block
        return (matrix @ block.reshape(*block.shape[:-1], len(matrix), -1)).reshape(block.shape)

    @cached_property
    def _vertical_root(self) -> Floats | None:
        return None if self.between is None else symmetric_root(self.between)

    @cached_property
    def root(self) -> LinearOperator:
        vertical = self._vertical_root
        return LinearOperator(
            (len(self.variances),) * 2,
            lambda block: self._within(lambda one, fields: one.root.apply(fields), self._across(vertical, block)),
            lambda block: self._across(vertical, self._within(lambda one, fields: one.root.transpose(fields), block)),
        )

    @cached_property
    def inverse_root(self) -> LinearOperator:
        """Return the inverse of the square root, Uᵀ C⁻¹. Raises `LinAlgError` where a factor is singular."""
        if self._vertical_root is not None and np.linalg.cond(self._vertical_root) > 1e6:
            raise np.linalg.LinAlgError("the correlation between layers is singular to rounding; give it a nugget")
        vertical = None if self._vertical_root is None else np.linalg.inv(self._vertical_root)
        return LinearOperator(
            (len(self.variances),) * 2,
            lambda block: self._across(
                vertical, self._within(lambda one, own: one.root.transpose(one.solve(own)), block)
            ),
            lambda block: self._within(lambda one, own: one.solve(one.root.apply(own)), self._across(vertical, block)),
        )

    @cached_property
    def variances(self) -> Floats:
        return np.concatenate([one.variances for one in self.horizontal])

    def solve(self, block: Floats) -> Floats:
        return self.inverse_root.transpose(self.inverse_root.apply(block))


@dataclass(frozen=True, eq=False)
class Hybrid:
    """A blend of a static and an ensemble covariance, by the extended control of Lorenc (2003).

    B = (1 - share) static + share (localisation ∘ ensemble).
    """

    static: Covariance
    anomalies: Floats  # (member, value), about their mean
    localisation: Covariance  # a correlation
    share: float

    @cached_property
    def _members(self) -> Floats:
        return self.anomalies * np.sqrt(self.share / (len(self.anomalies) - 1))

    @cached_property
    def root(self) -> LinearOperator:
        static, local, members = self.static.root, self.localisation.root, self._members
        first, weight = static.shape[1], np.sqrt(1 - self.share)

        def apply(block: Floats) -> Floats:
            fields = local.apply(block[..., first:].reshape(*block.shape[:-1], len(members), -1))
            return weight * static.apply(block[..., :first]) + np.einsum("...mv,mv->...v", fields, members)

        def transpose(block: Floats) -> Floats:
            fields = local.transpose(block[..., None, :] * members).reshape(*block.shape[:-1], -1)
            return np.concatenate([weight * static.transpose(block), fields], axis=-1)

        return LinearOperator((static.shape[0], first + len(members) * local.shape[1]), apply, transpose)

    @property
    def variances(self) -> Floats:
        return (1 - self.share) * self.static.variances + np.sum(self._members**2, axis=0)

    def solve(self, block: Floats) -> Floats:
        raise np.linalg.LinAlgError("a hybrid covariance has no inverse in closed form")

"""An operator turns what a sampler has gathered into the values that are compared with observations."""

from dataclasses import dataclass, field, replace

import jax
import numpy as np
from jax import Array

from chemda.arrays import Booleans, Floats, Integers
from chemda.observations.sampling import Sampler
from chemda.observations.smoothing import Smoothing
from chemda.trees import Tensor, tree_of_fields


@tree_of_fields
@dataclass(frozen=True)
class Means:
    """These means combine values into results. Each result has its own members, and usually just one."""

    count: int = field(metadata={"static": True})
    members: Integers  # (member,), indices of the values given
    targets: Integers  # (member,), indices of the results
    shares: Floats  # (member,)

    @classmethod
    def of(cls, members: Integers, targets: Integers) -> "Means":
        sizes = np.bincount(targets)
        return cls(len(sizes), members, targets, 1 / sizes[targets])

    def only(self, kept: Booleans) -> "Means":
        own = kept[self.targets]
        return Means.of(self.members[own], (np.cumsum(kept) - 1)[self.targets[own]])

    def __call__(self, values: Array) -> Array:
        return jax.ops.segment_sum(values[self.members] * self.shares, self.targets, self.count)


@tree_of_fields
@dataclass(frozen=True)
class Operator:
    sampler: Sampler
    means: Means
    constant: Tensor | float = 0.0  # (sample,), what a retrieval's prior adds
    offset_share: Tensor | float = 1.0  # (sample,)
    smoothing: Smoothing | None = None

    def only(self, kept: Booleans) -> "Operator":
        return replace(self, means=self.means.only(kept))

    def __call__(self, samples: Array, offset: Array | float) -> Array:
        values = samples + self.constant + self.offset_share * offset
        return self.means(self.smoothing(values) if self.smoothing else values)

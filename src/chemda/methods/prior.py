"""The prior, as a map from a control vector with unit covariance to the unknowns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from chemda.arrays import Booleans, Floats
from chemda.covariance.operators import Covariance
from chemda.linalg.operators import LinearOperator

LARGEST_FACTOR = 1e5  # not far beyond it, a log-normal's variance overflows


@dataclass(frozen=True, eq=False)
class Block:
    """Unknowns that share a distribution. With g = spread × (correlated unit normals), they are
    median + g, or median × exp(g) if log-normal (Guerrette 2016, Eq. 3.5).
    """

    median: Floats
    spread: Floats
    correlation: Covariance
    lognormal: bool
    proportional: bool = True  # false for a parameter, such as a lifetime, that changes the response to the others
    lowest: Floats | float = -np.inf  # of normal unknowns; only `methods.bounded` heeds it


def log_spread(relative: Floats, of_mean: bool) -> Floats:
    """σ of the logarithm, for a standard deviation relative to the mean or else to the median.

    The latter is the fixed point of Guerrette (2016, Eq. 3.17): e^σ² (e^σ² - 1) = relative².
    """
    excess = relative**2 if of_mean else 2 * relative**2 / (1 + np.sqrt(1 + 4 * relative**2))
    return np.sqrt(np.log1p(excess))


def consecutive(lengths: Sequence[int]) -> list[slice]:
    """Return slices of these lengths, end to end."""
    ends = np.cumsum([0, *lengths])
    return [slice(int(start), int(stop)) for start, stop in pairwise(ends)]


def side_by_side(operators: Sequence[LinearOperator]) -> LinearOperator:
    """Return the block-diagonal operator."""
    rows, columns = (consecutive([operator.shape[axis] for operator in operators]) for axis in range(2))
    return LinearOperator(
        (rows[-1].stop, columns[-1].stop),
        lambda block: np.concatenate(
            [one.apply(block[..., own]) for one, own in zip(operators, columns, strict=True)], -1
        ),
        lambda block: np.concatenate(
            [one.transpose(block[..., own]) for one, own in zip(operators, rows, strict=True)], -1
        ),
    )


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent blocks, end to end. Vectors lie along the last axis."""

    blocks: Sequence[Block]

    @cached_property
    def parts(self) -> list[slice]:
        """Where each block lies among the unknowns."""
        return consecutive([len(block.median) for block in self.blocks])

    @cached_property
    def control_parts(self) -> list[slice]:
        return consecutive([block.correlation.root.shape[1] for block in self.blocks])

    @property
    def independent_controls(self) -> list[slice]:
        """The parts of the control whose units differ, so that an adjoint test must take each alone."""
        return [
            slice(part.start + own.start, part.start + own.stop)
            for block, _, part in self._pieces()
            for own in getattr(block.correlation, "control_places", {"": slice(0, part.stop - part.start)}).values()
        ]

    @cached_property
    def median(self) -> Floats:
        return np.concatenate([np.empty(0), *(block.median for block in self.blocks)])

    @cached_property
    def variances(self) -> Floats:
        """Of the Gaussian variables g."""
        return np.concatenate([np.empty(0), *(b.spread**2 * b.correlation.variances for b in self.blocks)])

    @cached_property
    def lognormal(self) -> Booleans:
        return self._for_each_unknown([block.lognormal for block in self.blocks])

    @cached_property
    def proportional(self) -> Booleans:
        return self._for_each_unknown([block.proportional for block in self.blocks])

    def _for_each_unknown(self, flags: list[bool]) -> Booleans:
        return np.repeat(np.array(flags, bool), np.array([len(block.median) for block in self.blocks], int))

    def _pieces(self) -> Iterator[tuple[Block, slice, slice]]:
        return zip(self.blocks, self.parts, self.control_parts, strict=True)

    @cached_property
    def root(self) -> LinearOperator:
        """U, from the control to the Gaussian variables."""
        size, controls = len(self.median), sum(part.stop - part.start for part in self.control_parts)

        def apply(control: Floats) -> Floats:
            gaussian = np.empty((*control.shape[:-1], size))
            for block, part, control_part in self._pieces():
                gaussian[..., part] = block.spread * block.correlation.root.apply(control[..., control_part])
            return gaussian

        def transpose(gaussian: Floats) -> Floats:
            control = np.empty((*gaussian.shape[:-1], controls))
            for block, part, control_part in self._pieces():
                control[..., control_part] = block.correlation.root.transpose(block.spread * gaussian[..., part])
            return control

        return LinearOperator((size, controls), apply, transpose)

    def values(self, control: Floats) -> Floats:
        """Return the unknowns that a control vector stands for."""
        return self.of_gaussian(self.root.apply(control))

    def of_gaussian(self, values: Floats) -> Floats:
        """Turn the Gaussian variables g into the unknowns, in place."""
        for block, part, _ in self._pieces():
            # A trial step may overflow; the line search then sees an infinite cost and steps back.
            with np.errstate(over="ignore", invalid="ignore"):
                gaussian = values[..., part]
                values[..., part] = block.median * np.exp(gaussian) if block.lognormal else block.median + gaussian
        return values

    def centred_on(self, values: Floats) -> "Prior":
        """Return the prior with the same errors around other unknowns."""
        return Prior([replace(block, median=values[part]) for block, part, _ in self._pieces()])

    def count_at_bounds(self, control: Floats) -> int:
        values, bounded = self.values(control), [one for one in self._pieces() if not one[0].lognormal]
        return sum(int(np.sum(values[part] <= block.lowest + 1e-6 * block.spread)) for block, part, _ in bounded)

    def tangent(self, values: Floats) -> LinearOperator:
        """Return the derivative of `values` with respect to the control."""
        return LinearOperator.diagonal(np.where(self.lognormal, values, 1.0)) @ self.root

    def moments(self, median: Floats, variances: Floats) -> tuple[Floats, Floats]:
        """Return the unknowns' mean and standard deviation, given the variances of g (Eqs. 3.14 and 3.16)."""
        logarithmic = np.where(self.lognormal, variances, 0.0)
        mean = median * np.exp(logarithmic / 2)
        return mean, np.where(self.lognormal, np.abs(mean) * np.sqrt(np.expm1(logarithmic)), np.sqrt(variances))

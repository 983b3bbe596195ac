"""The covariance R of the observations' errors, as an operator."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from chemda.arrays import Booleans, Floats
from chemda.linalg.operators import LinearOperator


class ObservationErrors(Protocol):
    """The errors of some observed values. Only those that are `fitted` enter a cost; the rest are for validation."""

    @property
    def fitted(self) -> Booleans: ...

    @property
    def whitening(self) -> LinearOperator:
        """R^(-1/2) of the fitted values, shaped (fitted, all)."""

    @property
    def log_determinant(self) -> float:
        """The natural logarithm of the determinant of R, of the fitted values."""

    def draw(self, generator: np.random.Generator) -> Floats:
        """Draw an error for every value."""

    def fitting(self, fitted: Booleans) -> "ObservationErrors":
        """Return the same errors, with these values as the fitted ones."""


@dataclass(frozen=True, eq=False)
class IndependentErrors:
    """A diagonal R, from a standard deviation for each value."""

    std: Floats
    fitted: Booleans

    @classmethod
    def of(cls, std: Floats) -> "IndependentErrors":
        """Fit every value."""
        return cls(std, np.ones(len(std), bool))

    @cached_property
    def whitening(self) -> LinearOperator:
        rows = np.flatnonzero(self.fitted)
        return LinearOperator.diagonal(1 / self.std[rows]) @ LinearOperator.selection(rows, len(self.std))

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(self.std[self.fitted]).sum())

    def draw(self, generator: np.random.Generator) -> Floats:
        return self.std * generator.normal(size=len(self.std))

    def fitting(self, fitted: Booleans) -> "IndependentErrors":
        return IndependentErrors(self.std, fitted)

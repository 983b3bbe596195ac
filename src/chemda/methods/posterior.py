"""What is known of the unknowns, before or after the observations."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtri

from chemda.arrays import Floats
from chemda.linalg.operators import LinearOperator
from chemda.methods.hessian import Hessian, error_reduction
from chemda.methods.prior import Prior

_QUANTILES = (0.05, 0.5, 0.95)
_VALUES_PER_BLOCK = 4_000_000


@dataclass(frozen=True)
class Total:
    """The distribution of a weighted sum. Its 90% interval has equal tails."""

    median: float
    mean: float
    std: float
    interval_90: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Distribution:
    """A Gaussian in the control space, with the inverse Hessian as its covariance.

    That is exact for normal unknowns and a linear model, and Laplace's approximation otherwise.
    Where `draws` (draw, unknown) of the true posterior are given, totals and samples use them.
    """

    prior: Prior
    control: Floats
    hessian: Hessian
    seed: int = 0
    draws: Floats | None = None

    @classmethod
    def of_prior(cls, prior: Prior, seed: int = 0) -> "Distribution":
        controls = prior.root.shape[1]
        return cls(prior, np.zeros(controls), Hessian.of_rows(np.empty((0, controls))), seed)

    @cached_property
    def best(self) -> Floats:
        """The minimum of the cost: the mean of a normal unknown, and the median of a log-normal one."""
        return self.prior.values(self.control)

    @cached_property
    def error_reduction(self) -> Floats:
        """1 - posterior variance / prior variance, of the logarithm if log-normal (Guerrette 2016, Eq. 3.32)."""
        return error_reduction(self.hessian.explained(self.prior.root), self.prior.variances)

    @cached_property
    def root(self) -> LinearOperator:
        """The map from unit normals to deviations of the prior's Gaussian variables."""
        shrink = partial(self.hessian.power, -0.5)
        return self.prior.root @ LinearOperator((len(self.control),) * 2, shrink, shrink)

    @property
    def variances(self) -> Floats:
        """The variances of the prior's Gaussian variables."""
        return self.prior.variances * (1 - self.error_reduction)

    def error_reduction_of(self, weights: Floats) -> Floats:
        """Return the error reduction of weighted sums, (total, unknown), linearised at the best estimate."""
        weights = weights * np.where(self.prior.lognormal, self.best, 1.0)
        before, after = (np.sum(root.transpose(weights) ** 2, axis=1) for root in (self._first_root, self.root))
        return error_reduction(before - after, before)

    @property
    def _first_root(self) -> LinearOperator:
        return self.prior.root

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        return self.prior.moments(self.best, self.variances)

    @property
    def mean(self) -> Floats:
        return self._moments[0]

    @property
    def std(self) -> Floats:
        return self._moments[1]

    def sample(self, count: int, generator: np.random.Generator) -> Floats:
        """Draw unknowns, shaped (count, unknown)."""
        if self.draws is not None:
            return self.draws[generator.choice(len(self.draws), count, replace=count > len(self.draws))]
        return self.prior.of_gaussian(self.prior.root.apply(self.control) + self._deviations(count, generator))

    def _deviations(self, count: int, generator: np.random.Generator) -> Floats:
        return self.root.apply(generator.normal(size=(count, self.root.shape[1])))

    def _gaussian_draws(self) -> Iterator[Floats]:
        """Yield blocks of draws, in mirrored pairs, which steady the median."""
        generator, size = np.random.default_rng(self.seed), max(len(self.best), len(self.control))
        pairs, block = int(np.clip(2e7 // size, 500, 20_000)), max(_VALUES_PER_BLOCK // size, 1)
        centre = self.prior.root.apply(self.control)
        for start in range(0, pairs, block):
            deviations = self._deviations(min(block, pairs - start), generator)
            yield self.prior.of_gaussian(centre + deviations)
            yield self.prior.of_gaussian(centre - deviations)

    def totals(self, weights: Floats, constants: Floats) -> list[Total]:
        """Return the distributions of weights @ unknowns + constants, for weights shaped (total, unknown)."""
        mean = weights @ self.mean
        std = np.linalg.norm(self.root.transpose(weights), axis=1)
        quantiles = mean[:, None] + std[:, None] * ndtri(_QUANTILES)
        skewed = weights[:, self.prior.lognormal if self.draws is None else slice(None)].any(axis=1)
        if skewed.any():
            blocks = self._gaussian_draws() if self.draws is None else [self.draws]
            sums = np.concatenate([block @ weights[skewed].T for block in blocks])
            quantiles[skewed], std[skewed] = np.quantile(sums, _QUANTILES, axis=0).T, sums.std(axis=0)
            if self.draws is not None:
                mean[skewed] = sums.mean(axis=0)
        rows = zip((quantiles + constants[:, None]).tolist(), (mean + constants).tolist(), std.tolist(), strict=True)
        return [Total(median, mean, std, (low, high)) for (low, median, high), mean, std in rows]


@dataclass(frozen=True, eq=False, kw_only=True)
class EnsembleDistribution(Distribution):
    """The Gaussian with the covariance of an ensemble's `anomalies`, (member, unknown), in place of the Hessian's.

    A few members have too few tails to give an interval by counting. Errors are reduced from those of the
    `first_anomalies`, since against the exact prior mere chance would pass for information.
    """

    anomalies: Floats
    first_anomalies: Floats

    @cached_property
    def root(self) -> LinearOperator:
        return LinearOperator.of_matrix(self.anomalies.T / np.sqrt(len(self.anomalies) - 1))

    @property
    def _first_root(self) -> LinearOperator:
        return LinearOperator.of_matrix(self.first_anomalies.T / np.sqrt(len(self.anomalies) - 1))

    @property
    def variances(self) -> Floats:
        return self.anomalies.var(axis=0, ddof=1)

    @cached_property
    def error_reduction(self) -> Floats:
        first = self.first_anomalies.var(axis=0, ddof=1)
        return error_reduction(first - self.variances, first)

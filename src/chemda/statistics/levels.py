"""Validation by level (Singh et al. 2011, Figs. 4 and 6)."""

from dataclasses import dataclass

import numpy as np

from chemda.arrays import Floats, Integers

_FIXED_LEVELS = 60  # the most distinct pressures that may be an instrument's own levels
_REPEATS = 3  # how often such a level occurs, on average, at the least


def level_bins(pressure: Floats, bins: int | Floats = 16) -> Integers:
    """Return each value's bin, from the ground up without gaps; -1 without a pressure, or outside given edges.

    `bins` is a count, even in log pressure, or the edges. With a count, values on a few fixed levels keep those.
    """
    valid = pressure > 0
    logarithm, index = -np.log(np.where(valid, pressure, 1.0)), np.full(len(pressure), -1)
    keys: np.ndarray
    if np.ndim(bins):
        edges = np.sort(-np.log(np.maximum(bins, 1e-30)))
        valid &= (logarithm >= edges[0]) & (logarithm <= edges[-1])
        keys = np.digitize(logarithm[valid], edges[1:-1])
    else:
        keys, count = np.round(logarithm[valid], 5), int(bins)
        if len(np.unique(keys)) > max(count, min(_FIXED_LEVELS, len(keys) / _REPEATS)):
            keys = np.digitize(keys, np.linspace(keys.min(), keys.max(), count + 1)[1:-1])
    index[valid] = np.unique(keys, return_inverse=True)[1]
    return index


@dataclass(frozen=True)
class Profile:
    """The errors of a model by level, with one value for each bin that holds any, from the ground up.

    Errors are model minus observation.
    """

    pressure: Floats  # the geometric mean, in the units given
    count: Integers
    observed: Floats  # the mean
    simulated: Floats
    std: Floats  # of the errors about their mean; NaN for a single value

    @property
    def bias(self) -> Floats:
        return self.simulated - self.observed

    @property
    def relative_bias(self) -> Floats:
        """Return the mean error in % of the mean observation, which a value near zero cannot upset."""
        return self._percent(self.bias)

    @property
    def relative_std(self) -> Floats:
        return self._percent(self.std)

    def _percent(self, values: Floats) -> Floats:
        return 100 * values / np.where(self.observed == 0, np.nan, np.abs(self.observed))


def by_level(pressure: Floats, observed: Floats, simulated: Floats, bins: int | Floats = 16) -> Profile:
    """Compare simulated with observed values in bins of pressure.

    Rows that lack any of the three are left out. See `level_bins` for `bins`.
    """
    index = level_bins(np.where(np.isfinite(observed + simulated), pressure, np.nan), bins)
    used = index >= 0
    index, errors = index[used], (simulated - observed)[used]
    count = np.bincount(index)

    def mean(values: Floats) -> Floats:
        return np.bincount(index, values) / count

    variance = mean((errors - mean(errors)[index]) ** 2) * count / np.where(count > 1, count - 1, np.nan)
    levels = np.exp(mean(np.log(pressure[used])))
    return Profile(levels, count, mean(observed[used]), mean(simulated[used]), np.sqrt(variance))

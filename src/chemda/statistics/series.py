"""Time series whose neighbouring values are correlated."""

import numpy as np
from scipy import stats

from chemda.arrays import Floats, Integers

_FEWEST_VALUES = 8


def half_width_90(series: Floats) -> float | None:
    """Return half the width of the mean's 90% confidence interval, or None if the series is too short to tell.

    The autocovariances are summed in pairs for as long as these stay positive (Geyer 1992).
    """
    count = len(series)
    if count < _FEWEST_VALUES:
        return None
    anomalies = series - series.mean()
    if not anomalies.any():
        return 0.0
    covariances = np.fft.irfft(np.abs(np.fft.rfft(anomalies, 2 * count)) ** 2)[: count // 2 * 2] / count
    pairs = covariances.reshape(-1, 2).sum(axis=1)
    positive = np.minimum.accumulate(pairs[: np.argmax(np.append(pairs, 0) <= 0)])
    # Taking out the series' own mean lowers each of the 4 × pairs - 1 summed terms by the variance of that mean.
    terms = min(4 * len(positive) - 1, count - 1)
    variance = max(2 * positive.sum() - covariances[0], covariances[0]) / (count - terms)
    return float(stats.t.ppf(0.95, max(count / terms - 1, 1)) * np.sqrt(variance))


class BinnedMeans:
    """Means of named series in a fixed number of bins, so that memory does not grow with their length."""

    def __init__(self, bins: int) -> None:
        self.counts = np.zeros(bins)
        self.sums: dict[str, Floats] = {}

    def add(self, bins: Integers, series: dict[str, Floats]) -> None:
        np.add.at(self.counts, bins, 1)
        for name, values in series.items():
            if name not in self.sums:
                self.sums[name] = np.zeros((len(self.counts), *values.shape[1:]))
            np.add.at(self.sums[name], bins, values)

    def series(self, name: str, first: int = 0) -> Floats:
        """Return the means in the bins from `first` on that hold anything."""
        filled = first + np.flatnonzero(self.counts[first:])
        return (self.sums[name][filled].T / self.counts[filled]).T

    def mean(self, name: str, first: int = 0) -> Floats:
        return self.sums[name][first:].sum(axis=0) / self.counts[first:].sum()

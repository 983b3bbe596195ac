"""Observation and background errors from how departures covary with distance (Ménard et al. 2019, Sect. 3.1).

This is the method of Hollingsworth and Lönnberg. Departures are observation minus background, on one level.
Times are in s, positions in degrees, and distances are chords in m.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from chemda.arrays import Floats
from chemda.constants import HOUR
from chemda.covariance.spectral import Shape, correlation_at
from chemda.grids.weights import chord
from chemda.statistics.desroziers import root_of

_BINS = 24
_FEWEST_BINS = 3
_FEWEST_PAIRS = 10  # in a bin
_NEAR_SHARE = 0.05  # of the pairs
_SAME_PLACE = 1.0  # m
_EVERY_LAG, _FURTHER_LAGS = 24, 40


@dataclass(frozen=True)
class Separation:
    """The errors of observations and background, as fitted to covariances by distance.

    The estimates are NaN without enough pairs, and so is one whose variance is not positive.
    """

    observation_std: float
    background_std: float
    length: float  # of the shape that was fitted
    departure_std: float
    distances: Floats  # (bin,), the mean of its pairs
    covariances: Floats
    pairs: Floats

    @property
    def resolved(self) -> bool:
        """Tell whether the nearest pairs are near enough for the fit to be extended to no distance."""
        return bool(len(self.distances) and self.length > self.distances[0] * 0.6)


class FitOptions(NamedTuple):
    """Which departures are paired, and the correlation that is fitted to their covariances."""

    window: float = HOUR
    reach: float = 4e6
    shape: Shape = "gaussian"


_USUAL = FitOptions()


def along_track(departures: Floats, time: Floats, lat: Floats, lon: Floats, options: FitOptions = _USUAL) -> Separation:
    """Separate the errors of observations along a track from the background's.

    Each value is paired with later ones within `window` and `reach`. Values of one time keep their order.
    """
    window, reach, shape = options
    order = np.argsort(time, kind="stable")
    values, time, lat, lon = (each[order] for each in (departures - departures.mean(), time, lat, lon))
    longest = int(np.max(np.searchsorted(time, time + window, "right") - np.arange(len(time)))) - 1
    # A swath has thousands of pixels within reach, so the longer lags are only sampled.
    lags = np.unique(np.r_[1:_EVERY_LAG, np.geomspace(_EVERY_LAG, max(longest, 1), _FURTHER_LAGS).astype(int)])
    distances: list[Floats] = [np.zeros(0)]
    products: list[Floats] = [np.zeros(0)]
    for lag in lags[lags <= longest]:
        apart = chord(lat[lag:], lon[lag:], lat[:-lag], lon[:-lag])
        near = (time[lag:] - time[:-lag] <= window) & (apart <= reach)
        distances.append(apart[near])
        products.append((values[lag:] * values[:-lag])[near])
    apart = np.concatenate(distances)
    variance = float(values @ values) / max(len(values) - 1, 1)
    return _separated(variance, apart, np.concatenate(products), np.ones(len(apart)), shape)


def between_stations(
    departures: Floats, time: Floats, lat: Floats, lon: Floats, site: np.ndarray, options: FitOptions = _USUAL
) -> Separation:
    """Separate the errors of stations from the background's.

    Stations are paired whenever their times round to the same multiple of `window`. Each one's mean is removed.
    """
    window, reach, shape = options
    station = np.unique(site, return_inverse=True)[1]
    slot = np.unique(np.floor(time / window + 0.5), return_inverse=True)[1]
    counts = np.bincount(station)
    first = np.unique(station, return_index=True)[1]
    values = departures - (np.bincount(station, departures) / counts)[station]
    values = values * np.sqrt(counts / np.maximum(counts - 1, 1))[station]
    present = (counts > 1)[station].astype(float)
    sums, numbers = (sparse.csr_array((each, (slot, station))) for each in (values, present))
    upper = np.triu_indices(len(counts), 1)
    products, pairs = ((each.T @ each).toarray()[upper] for each in (sums, numbers))
    one, other = first[upper[0]], first[upper[1]]
    apart = chord(lat[one], lon[one], lat[other], lon[other])
    near = (pairs > 0) & (apart <= reach)
    return _separated(float(values @ values / max(present.sum(), 1)), apart[near], products[near], pairs[near], shape)


def _separated(variance: float, distances: Floats, sums: Floats, counts: Floats, shape: Shape) -> Separation:
    """Bin the sums of products by distance, and fit the background's variance and length to them."""
    apart = distances > _SAME_PLACE  # values from one place share their errors of representation
    distances, sums, counts = distances[apart], sums[apart], counts[apart]
    index = np.minimum(np.sqrt(distances / distances.max(initial=1.0)) * _BINS, _BINS - 1).astype(int)
    pairs = np.bincount(index, counts)
    full = pairs >= _FEWEST_PAIRS
    middles, covariances = (np.bincount(index, each)[full] / pairs[full] for each in (distances * counts, sums))
    binned = middles, covariances, pairs[full].astype(float)
    if full.sum() < _FEWEST_BINS:
        return Separation(np.nan, np.nan, np.nan, root_of(variance), *binned)
    lengths = np.geomspace(middles[0] / 2, 4 * middles[-1], 1000)
    curves = correlation_at(middles, lengths[:, None], shape)
    # The many distant pairs say little of the intercept, but nor may one close pair of stations decide it.
    near = middles[np.searchsorted(np.cumsum(pairs[full]), _NEAR_SHARE * pairs[full].sum())]
    weights = pairs[full] / np.maximum(middles, near)
    intercepts = np.maximum(curves * weights @ covariances / (curves**2 @ weights), 0.0)
    best = np.argmin((intercepts[:, None] * curves - covariances) ** 2 @ weights)
    background, length = intercepts[best], float(lengths[best]) if intercepts[best] else np.nan
    return Separation(root_of(variance - background), root_of(background), length, root_of(variance), *binned)

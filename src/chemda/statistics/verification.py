"""Runs compared by their departures, and forecasts by their anomalies (Ménard et al. 2019, Sects. 5-6)."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from chemda.arrays import Floats
from chemda.covariance.spectral_transform import area_weights

REGIONS = {"global": (-90.0, 90.0), "south": (-90.0, -20.0), "tropics": (-20.0, 20.0), "north": (20.0, 90.0)}


@dataclass(frozen=True)
class Comparison:
    """Two runs' departures, and the tests of their difference.

    The tests are two-sided, and give the chance of so large a difference between equal runs; NaN if undefined.
    """

    mean: tuple[float, float]
    std: tuple[float, float]
    p_student: float  # of the means, with Welch's degrees of freedom
    p_fisher: float  # of the variances
    p_paired: float  # of the mean squares


def compare(first: Floats, second: Floats, blocks: np.ndarray | None = None) -> Comparison:
    """Compare two runs' departures by their means, variances and mean squares.

    Student's and Fisher's tests take all departures to be independent, as the paper does. Departures from the same
    observations are not. For those, `blocks` labels stretches of time, and a paired t test is made on each block's
    difference in mean square.
    """
    means = float(first.mean()), float(second.mean())
    if min(len(first), len(second)) < 2:
        return Comparison(means, (np.nan, np.nan), np.nan, np.nan, np.nan)
    spreads = float(first.std(ddof=1)), float(second.std(ddof=1))
    student = fisher = paired = np.nan
    if min(spreads) > 0:
        samples = means[0], spreads[0], len(first), means[1], spreads[1], len(second)
        student = stats.ttest_ind_from_stats(*samples, equal_var=False).pvalue
        ratio = (spreads[0] / spreads[1]) ** 2, len(first) - 1, len(second) - 1
        fisher = 2 * min(stats.f.cdf(*ratio), stats.f.sf(*ratio))
    if blocks is not None:
        index = np.unique(blocks, return_inverse=True)[1]
        paired = p_of_mean(np.bincount(index, first**2 - second**2) / np.bincount(index))
    return Comparison(means, spreads, float(student), float(fisher), paired)


def p_of_mean(differences: Floats) -> float:
    """Return the p-value of Student's test that independent differences have a mean of zero."""
    if len(differences) < 2 or not np.ptp(differences) > 0:
        return np.nan
    score = differences.mean() / differences.std(ddof=1) * np.sqrt(len(differences))
    return float(2 * stats.t.sf(abs(score), len(differences) - 1))


def anomaly_correlation(
    forecast: Floats, analysis: Floats, climatology: Floats, lat: Floats, region: tuple[float, float] = (-90.0, 90.0)
) -> Floats:
    """Correlate anomalies over the last two axes, (lat, lon), by area and about the region's mean anomaly.

    NaN values are left out.
    """
    anomalies = np.broadcast_arrays(forecast - climatology, analysis - climatology)
    valid = np.isfinite(anomalies[0] + anomalies[1])
    weights = valid * area_weights(lat)[:, None] * ((lat >= region[0]) & (lat <= region[1])).reshape(len(lat), -1)

    def total(values: Floats | float) -> Floats:
        return np.sum(weights * values, axis=(-2, -1), keepdims=True)

    with np.errstate(invalid="ignore", divide="ignore"):
        one, other = (np.where(valid, each, 0.0) for each in anomalies)
        one, other = one - total(one) / total(1.0), other - total(other) / total(1.0)
        return (total(one * other) / np.sqrt(total(one**2) * total(other**2)))[..., 0, 0]


def mean_correlation(correlations: Floats) -> Floats:
    """Average correlations over the first axis, through Fisher's z."""
    return np.tanh(np.mean(fisher_z(correlations), axis=0))


def fisher_z(correlations: Floats) -> Floats:
    return np.arctanh(np.clip(correlations, -1 + 1e-12, 1 - 1e-12))

"""Observation errors and weights after Guerrette (2016), Sect. 2.5.1.3."""

import numpy as np
from scipy.special import erf

from chemda.arrays import Floats, Integers


def variance_of_means(values: Floats, variances: Floats, box: Integers, full: int, detection_limit: float) -> Floats:
    """Return the variance with which the mean of a box's values stands for the box (Eqs. 2.18-2.20).

    `full` values would sample all of it. `variances` are those of the instrument.
    """
    counts, instrument = np.bincount(box), np.bincount(box, variances)
    scatter = np.bincount(box, (values - (np.bincount(box, values) / counts)[box]) ** 2) / np.maximum(counts - 1, 1)
    unsampled = np.sqrt(np.maximum(full - counts, 0) / full) * instrument / counts**2
    return detection_limit**2 + np.where(counts > 1, scatter, 4 * instrument) + unsampled


def model_variance(simulated: Floats, observed: Floats) -> Floats:
    """Return the model's error variance (Eq. 2.14).

    `simulated` holds several configurations' values (configuration, observation), NaN where one gives none. The least
    value that any of them simulates is the floor, since nothing below it could be simulated.
    """
    counts = np.sum(~np.isnan(simulated), axis=0)
    squares = np.nansum((simulated - observed) ** 2, axis=0)
    return np.maximum(squares / np.maximum(counts - 1, 1), np.maximum(np.nanmin(simulated), 0.0) ** 2)


def significance_weights(residuals: Floats, errors: Floats, gamma: float, beta: float) -> Floats:
    """Return the weights on the precision (Eqs. 2.24-2.27), for the first row of (configuration, observation)."""
    population = np.sqrt(np.nansum(residuals**2) / max(np.sum(~np.isnan(residuals)) - 1, 1))
    among_all, alone = (erf(np.abs(residuals[0]) / (np.sqrt(2) * spread)) for spread in (population or 1.0, errors))
    return (among_all**gamma * alone ** (1 - gamma)) ** beta

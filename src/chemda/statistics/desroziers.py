"""Error variances from the departures before and after an analysis (Desroziers et al. 2005)."""

from dataclasses import dataclass

import numpy as np

from chemda.arrays import Floats


@dataclass(frozen=True)
class Diagnosis:
    """Standard deviations in the observations' units, NaN where the estimate of a variance is not positive."""

    observation_std: float
    background_std: float
    analysis_std: float
    departure_std: float


def root_of(variance: float) -> float:
    return float(np.sqrt(variance)) if variance > 0 else np.nan


def desroziers(observed: Floats, background: Floats, analysis: Floats) -> Diagnosis:
    """Estimate the errors of observations, background and analysis from their departures.

    The means are removed first. It is exact if the analysis had the right gain, and else one step towards that.
    """
    departure, residual, increment = (
        values - values.mean() for values in (observed - background, observed - analysis, analysis - background)
    )
    products = residual @ departure, increment @ departure, increment @ residual, departure @ departure
    return Diagnosis(*(root_of(product / max(len(observed) - 1, 1)) for product in products))

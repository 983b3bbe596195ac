"""How well simulated values match observed ones."""

import numpy as np

from chemda.arrays import Floats


def fit(simulated: Floats, observed: Floats) -> dict[str, float | None]:
    """Return the bias (model minus observation), root-mean-square error and correlation; None where undefined."""
    if not len(observed):
        return {"bias": None, "rmse": None, "r": None}
    varies = all(np.ptp(values) > 1e-12 * np.abs(values).max() for values in (simulated, observed))
    return {
        "bias": float(np.mean(simulated - observed)),
        "rmse": float(np.sqrt(np.mean((simulated - observed) ** 2))),
        "r": float(np.corrcoef(simulated, observed)[0, 1]) if varies else None,
    }

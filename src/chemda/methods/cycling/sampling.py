"""The first ensemble is drawn with exact moments."""

import numpy as np

from chemda.arrays import Floats


def unit_draws(members: int, size: int, generator: np.random.Generator) -> Floats:
    """Draw normal values whose mean is exactly zero. With more members than values, their covariance is exactly I.

    A linear filter then equals the Kalman filter, and not only on average (Pham 2001).
    """
    draws = generator.normal(size=(members, size))
    draws -= draws.mean(axis=0)
    if members <= size:
        return draws / draws.std(axis=0, ddof=1)
    left, _, right = np.linalg.svd(draws, full_matrices=False)
    return np.sqrt(members - 1) * left @ right

"""Numbers that stand for a missing value, though the file does not say so."""

import numpy as np

from chemda.arrays import Floats

_FILL_VALUES = np.array([-999.0, -999.9, -999.99, -999.999, -9999.0, -9999.9, -9999.99, -99999.0])
UNWRITTEN = 9e36  # netCDF leaves 9.97e36 where nothing was written


def without_fill(values: np.ndarray) -> Floats:
    """Return the values in double precision, with NaN for the usual fill values and for infinities."""
    filled = np.isin(values, [*_FILL_VALUES, *_FILL_VALUES.astype(np.float32)]) | (np.abs(values) > UNWRITTEN)
    return np.where(filled, np.nan, values).astype(float)

"""The prior of a value that has an uncertainty."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from chemda.arrays import Floats
from chemda.assimilation import Estimate
from chemda.case.correlation import correlation_of
from chemda.case.schema import Uncertainty
from chemda.case.values import Number
from chemda.errors import InputError, located
from chemda.methods.prior import LARGEST_FACTOR, Block, log_spread

Resolve = Callable[[Number, str], Floats | float]
"""Gives a number or field of the case in the stated units, ready to broadcast against the values."""


def estimate_of(
    name: str, given: xr.DataArray, uncertainty: Uncertainty | None, resolve: Resolve, proportional: bool = True
) -> Estimate:
    """Give values the prior that an uncertainty describes. `proportional` ones scale what is observed."""
    if uncertainty is None:
        return Estimate(name, given)
    with located("uncertainty"):
        lognormal = bool(uncertainty.factor or uncertainty.lognormal)
        values = given.values.ravel()
        spread = np.broadcast_to(spread_of(uncertainty, given, resolve), given.shape).ravel()
        # No factor moves a zero.
        unknown = np.flatnonzero((spread > 0) & ((values != 0) | (not lognormal)))
        if not len(unknown):
            raise InputError(
                "nothing is left to estimate, because the prior or its uncertainty is zero everywhere. "
                "Give a prior above zero, use std, or remove the uncertainty."
            )
        median, spread = values[unknown], spread[unknown]
        if lognormal and spread.max() > np.log(LARGEST_FACTOR):
            raise InputError(f"it is wider than a factor of {LARGEST_FACTOR:,.0f}, which says nothing; narrow it")
        if lognormal and uncertainty.prior_is == "mean":
            median = median * np.exp(-(spread**2) / 2)
        correlation = correlation_of(given, unknown, uncertainty)
    lowest = 0.0 if uncertainty.non_negative else -np.inf
    return Estimate(name, given, unknown, Block(median, spread, correlation, lognormal, proportional, lowest))


def spread_of(uncertainty: Uncertainty, given: xr.DataArray, resolve: Resolve) -> Floats:
    """Return the standard deviation of each value, or of its logarithm if it is log-normal."""
    size = np.abs(given.values)
    key = uncertainty.given("factor", "relative", "std")[0]
    with located(key):
        number = np.asarray(resolve(getattr(uncertainty, key), given.attrs["units"] if key == "std" else "1"), float)
        if gaps := int(np.sum(np.isnan(number) & (size > 0))):
            raise InputError(f"the field has no value at {gaps:,} of the prior's values; extend it, or fill its gaps")
        wrong = (number < (key == "factor")) & ((size > 0) | (key == "std"))
        if wrong.any():
            least = "1, as in factor = 2 for within a factor of two" if key == "factor" else "0"
            raise InputError(f"it must be at least {least}, not {np.broadcast_to(number, size.shape)[wrong][0]:g}")
    number = np.nan_to_num(number)
    if key == "factor":
        return np.log(np.maximum(number, 1.0))
    if not uncertainty.lognormal:
        return number if key == "std" else number * size
    relative = number / np.where(size > 0, size, np.inf) if key == "std" else number
    return log_spread(relative, of_mean=uncertainty.prior_is == "mean")


def scalar_estimate(
    name: str, value: float, units: str, uncertainty: Uncertainty | None, proportional: bool = True
) -> Estimate:
    given = xr.DataArray(value, attrs={"units": units})
    return estimate_of(name, given, uncertainty, lambda number, target: number.scalar(target), proportional)

"""The parameters of a low-order model have values that the method assumes, and true ones."""

from dataclasses import dataclass, field

import numpy as np

from chemda.arrays import Floats
from chemda.case.kinds.low_order.schema import ModelParameterTable, TwinTable, WindModelTable
from chemda.case.schema import Uncertainty
from chemda.case.values import Number
from chemda.errors import InputError, located, suggest
from chemda.methods.prior import LARGEST_FACTOR, log_spread

_FIELDS = ("forcing", "emission", "roc_emission", "nox_emission")  # these may vary in space
_CHEMISTRY_UNITS = {"roc_emission": "ppb day-1", "nox_emission": "ppb day-1", "scavenging": "day-1"}


@dataclass(frozen=True, eq=False)
class Parameter:
    median: Floats  # of shape (), (point,) or that of the axes
    truth: Floats
    units: str
    spread: Floats | None = None  # of the value, or of its logarithm; None if it is not estimated
    lognormal: bool = False
    axes: dict[str, tuple[str, ...]] = field(default_factory=dict)  # with their labels, for the coefficients of a bias
    positions: Floats | float = np.nan  # of such coefficients, for localisation

    @property
    def extremes(self) -> Floats:
        """Return the sizes that the parameter may take in the runs."""
        spread = 0.0 if self.spread is None else 3 * self.spread
        extremes = [self.median * np.exp(z) if self.lognormal else self.median + z for z in (-spread, spread)]
        return np.abs(np.concatenate([np.ravel(values) for values in (self.truth, *extremes)]))


def parameters_of(model: WindModelTable, twin: TwinTable, generator: np.random.Generator) -> dict[str, Parameter]:
    """Read a model's parameters. An uncertain one's truth is drawn from its prior, unless the twin gives it."""
    settings = {name: value for name, value in model if isinstance(value, ModelParameterTable)}
    for name, setting in twin.truth.items():
        if name not in settings:
            raise InputError(f"twin.truth: the model has no parameter '{name}'. {suggest(name, settings)}")
        if setting.uncertainty:
            raise InputError(f"twin.truth.{name}: the truth has no uncertainty; move it to model.{name}")
    parameters = {}
    for name, setting in settings.items():
        units = _CHEMISTRY_UNITS.get(name, "") if model.kind == "l95-grs" else ""
        with located(f"model.{name}"):
            median = truth = _values(name, setting, units, model.size)
            spread, lognormal = None, False
            if setting.uncertainty:
                median, spread, lognormal = _distribution(setting.uncertainty, median, units)
                error = spread * generator.normal(size=median.shape)
                truth = median * np.exp(error) if lognormal else median + error
        with located(f"twin.truth.{name}"):
            truth = _values(name, twin.truth[name], units, model.size) if name in twin.truth else truth
        parameters[name] = Parameter(median, truth, units, spread, lognormal)
    return parameters


def _values(name: str, setting: ModelParameterTable, units: str, size: int) -> Floats:
    values = np.array(setting.value) * Number(value=1.0, units=setting.units).scalar(units, plain=True)
    if len(values) not in ((1, size) if name in _FIELDS else (1,)):
        raise InputError(f"give one value{f', or one for each of the {size} points' * (name in _FIELDS)}")
    if name in ("alpha", "beta") and values[0] <= 0:
        raise InputError("it must be above zero")
    if name != "forcing" and (values < 0).any():
        raise InputError("it cannot be negative")
    return values.reshape(()) if len(values) == 1 else values


def _distribution(uncertainty: Uncertainty, given: Floats, units: str) -> tuple[Floats, Floats, bool]:
    """Return a prior's median and spread, and whether that spread is of the logarithm."""
    if keys := uncertainty.given("length", "time"):
        raise InputError(f"uncertainty.{keys[0]} does not apply to a low-order model; remove it")
    of_mean = uncertainty.prior_is == "mean"
    if uncertainty.factor:
        if not 1 < (factor := uncertainty.factor.scalar("1")) <= LARGEST_FACTOR:
            raise InputError(f"uncertainty.factor must be above 1, and at most {LARGEST_FACTOR:,.0f}")
        spread = np.full(given.shape, np.log(factor))
    else:
        relative, std = uncertainty.relative, uncertainty.std and uncertainty.std.scalar(units, plain=True)
        spread = abs(given) * relative.scalar("1") if relative else np.full(given.shape, std)
        if (spread < 0).any() or not spread.any():
            raise InputError("the uncertainty must be above zero; remove it to fix the parameter")
        if not uncertainty.lognormal:
            return given, spread, False
        spread = log_spread(spread / np.where(given, abs(given), np.inf), of_mean)
    if not given.any():
        raise InputError("a log-normal parameter cannot leave zero; give a positive value, or a normal std")
    return given * np.exp(-(spread**2) / 2 * of_mean), spread, True

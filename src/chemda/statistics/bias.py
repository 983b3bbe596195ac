"""The bias of observations as a sum of predictors times coefficients (Ménard et al. 2019, Sect. 4).

Columns are arrays over the observations, by name: `time` as datetime64, `pressure` in Pa, positions in degrees.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from chemda.arrays import Floats, Integers
from chemda.errors import InputError, suggest

Columns = Mapping[str, np.ndarray]

CONSTANT, EVERY = "constant", "all"
_POWER = re.compile(r"(.+?)(?:\^([2-9]))?")


def _days(times: np.ndarray) -> Floats:
    return (times - np.datetime64("2000-01-01")) / np.timedelta64(1, "D")


def _solar_angle(times: np.ndarray, lon: Floats) -> Floats:
    return 2 * np.pi * (_days(times) + lon / 360)


# The columns that each needs, and its formula.
_BOUNDED: dict[str, tuple[tuple[str, ...], Callable[..., Floats]]] = {
    "sin_lat": (("lat",), lambda lat: np.sin(np.radians(lat))),
    "cos_lat": (("lat",), lambda lat: np.cos(np.radians(lat))),
    "sin_hour": (("time", "lon"), lambda time, lon: np.sin(_solar_angle(time, lon))),
    "cos_hour": (("time", "lon"), lambda time, lon: np.cos(_solar_angle(time, lon))),
}
_FORMULAS = _BOUNDED | {
    "log_pressure": (("pressure",), lambda pressure: np.log(np.where(pressure > 0, pressure, np.nan))),
    "time": (("time",), _days),
}
_SHORTHANDS = {"time_of_day": ("sin_hour", "cos_hour"), "latitude": ("sin_lat", "sin_lat^2")}


def terms_of(predictors: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(term for name in predictors for term in _SHORTHANDS.get(name, (name,))))


def _parts(term: str) -> tuple[str, int]:
    match = _POWER.fullmatch(term)
    if not match:
        raise InputError("a predictor has no name; remove it")
    return match[1], int(match[2] or 1)


def columns_needed(predictors: Sequence[str], by: str | None = None) -> list[str]:
    bases = [_parts(term)[0] for term in terms_of(predictors) if term != CONSTANT]
    needed = [column for base in bases for column in (_FORMULAS[base][0] if base in _FORMULAS else (base,))]
    return list(dict.fromkeys([*needed, *([by] if by else [])]))


def _column(columns: Columns, name: str) -> np.ndarray:
    if name not in columns:
        choices = [*columns, *(key for key in (CONSTANT, *_FORMULAS, *_SHORTHANDS) if key not in columns)]
        raise InputError(f"the observations have no column '{name}'. {suggest(name, choices)}")
    return np.asarray(columns[name])


def _base(columns: Columns, name: str) -> Floats:
    if name in _FORMULAS:
        needed, formula = _FORMULAS[name]
        return formula(*(_column(columns, each) for each in needed))
    if (values := _column(columns, name)).dtype.kind not in "fiub":
        raise InputError(f"'{name}' does not hold numbers, so it is no predictor; correct the bias by it instead")
    return values.astype(float)


def labels_of(values: np.ndarray) -> np.ndarray:
    """Spell labels as text, in which channel 14 and channel 14.0 are one."""
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    return np.array([f"{each:.7g}" if values.dtype.kind in "fiu" else str(each) for each in distinct], object)[codes]


@dataclass(frozen=True, eq=False)
class Design:
    """The predictors that a bias's coefficients (group, term) multiply.

    Terms are pure numbers near one, so the coefficients have the values' units.
    """

    terms: tuple[str, ...]
    centres: Floats  # (term,), taken from a column before its power is
    scales: Floats
    by: str | None = None
    groups: tuple[str, ...] = (EVERY,)

    @classmethod
    def of(cls, columns: Columns, predictors: Sequence[str], by: str | None = None) -> "Design":
        """Build the design for some observations.

        Columns are standardised over these observations. They are only scaled if there is no constant.
        """
        terms = terms_of(predictors)
        centres, scales = np.zeros(len(terms)), np.ones(len(terms))
        for index, (name, _) in enumerate(map(_parts, terms)):
            if name != CONSTANT and name not in _BOUNDED:
                values = _base(columns, name)
                if len(values := values[np.isfinite(values)]):
                    centres[index] = values.mean() if CONSTANT in terms else 0.0
                    spread = np.sqrt(np.mean((values - centres[index]) ** 2))
                    scales[index] = spread if spread > 1e-12 * abs(centres[index]) else 1.0
        return cls(terms, centres, scales, by, () if by else (EVERY,)).with_groups_of(columns)

    def with_groups_of(self, columns: Columns) -> "Design":
        """Return this design with any new groups added after the known ones."""
        if not self.by:
            return self
        values = _column(columns, self.by)
        found = labels_of(np.unique(values if values.dtype.kind in "fiu" else values.astype(str)))
        return replace(self, groups=tuple(dict.fromkeys([*self.groups, *found])))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.groups), len(self.terms)

    def values(self, columns: Columns) -> Floats:
        """Return the terms' values, (observation, term), with NaN where a column is NaN."""
        values = np.ones((len(next(iter(columns.values()))), len(self.terms)))
        for index, (name, power) in enumerate(map(_parts, self.terms)):
            if name != CONSTANT:
                values[:, index] = ((_base(columns, name) - self.centres[index]) / self.scales[index]) ** power
        return values

    def group_of(self, columns: Columns) -> Integers:
        """Return each observation's group, or -1 if it is in none."""
        if not self.by:
            return np.zeros(len(next(iter(columns.values()))), int)
        return pd.Index(self.groups, dtype=object).get_indexer(labels_of(_column(columns, self.by)))

    def matrix(self, columns: Columns) -> sparse.csr_array:
        """Return the design matrix (observation, coefficient), for flat coefficients.

        An unknown group or a missing predictor gives zeros.
        """
        values, group, terms = np.nan_to_num(self.values(columns)), self.group_of(columns), len(self.terms)
        rows = np.flatnonzero(group >= 0)
        places = np.repeat(rows, terms), (group[rows, None] * terms + np.arange(terms)).ravel()
        return sparse.csr_array((values[rows].ravel(), places), (len(values), len(self.groups) * terms))


@dataclass(frozen=True, eq=False)
class Correction:
    """A fitted bias, as observation minus truth."""

    design: Design
    coefficients: Floats  # (group, term)
    errors: Floats  # their standard errors, were the residuals independent; NaN where that is not known
    units: str = ""

    def __call__(self, columns: Columns) -> Floats:
        return self.design.matrix(columns) @ self.coefficients.ravel()


def regress(
    departures: Floats, columns: Columns, predictors: Sequence[str] = (CONSTANT,), by: str | None = None
) -> Correction:
    """Fit a bias to observation minus anchor run, by least squares in each group.

    Rows with a missing value are left out. A predictor that earlier ones explain within a group, as the constant does
    log pressure on one level, gets zero.
    """
    design = Design.of(columns, predictors, by)
    values, group = design.values(columns), design.group_of(columns)
    group = np.where(np.isfinite(values).all(axis=1) & np.isfinite(departures), group, -1)
    coefficients, errors = np.zeros(design.shape), np.full(design.shape, np.nan)
    for index, rows in pd.Series(group).groupby(group).indices.items():
        if index < 0 or not (kept := _independent(values[rows])):
            continue
        inverse = np.linalg.pinv(values[rows][:, kept])
        coefficients[index, kept] = inverse @ departures[rows]
        if spare := len(rows) - len(kept):
            residuals = departures[rows] - values[rows] @ coefficients[index]
            errors[index, kept] = np.sqrt(residuals @ residuals / spare * np.sum(inverse**2, axis=1))
    return Correction(design, coefficients, errors)


def _independent(values: Floats) -> list[int]:
    kept: list[int] = []
    for index in range(values.shape[1]):
        if np.linalg.matrix_rank(values[:, [*kept, index]], rtol=1e-6) > len(kept):
            kept.append(index)
    return kept

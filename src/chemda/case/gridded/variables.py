"""The concentrations that an analysis may change, and their errors: B = Σ C Σ (Singh et al. 2011, Eq. 20)."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Self

import numpy as np
import xarray as xr

from chemda.arrays import Floats, Integers
from chemda.assimilation import Method, StateVariables
from chemda.case.estimates import spread_of
from chemda.case.gridded.correlations import correlation_of, localisation_of
from chemda.case.gridded.geometry import Geometry
from chemda.case.gridded.levels import read_by_level
from chemda.case.gridded.species import mass_fraction
from chemda.case.schema import Observing, StateUncertainty
from chemda.case.stored_statistics.covariance import read_covariance
from chemda.case.values import Number
from chemda.covariance.layered import Hybrid
from chemda.covariance.operators import Covariance
from chemda.errors import InputError, located
from chemda.io.statistics import read_statistics
from chemda.io.units import factor
from chemda.methods.prior import Block
from chemda.notes import Notes


@dataclass(frozen=True, eq=False, kw_only=True)
class Concentrations(StateVariables):
    """The species with a table come first among the variables. Any others have only an ensemble's errors."""

    tables: dict[str, StateUncertainty]
    geometry: Geometry
    method: Method
    notes: Notes
    _numbers: dict[str, Floats | float] = field(default_factory=dict)

    @classmethod
    def of(cls, case: Observing, others: Collection[str], geometry: Geometry, method: Method, notes: Notes) -> Self:
        tables = {name: one.uncertainty for name, one in case.species.items() if one.uncertainty}
        layers = {name: _layers(name, table, geometry.pressures) for name, table in tables.items()}
        return cls(
            layers=layers | {name: range(len(geometry.pressures)) for name in others if name not in tables},
            columns=geometry.columns,
            heights=geometry.heights,
            logarithmic=frozenset(name for name, table in tables.items() if table.factor or table.lognormal),
            halo=1,
            tables=tables,
            geometry=geometry,
            method=method,
            notes=notes,
        )

    def nearest_columns(self, places: Floats) -> Integers:
        cells, weights = self.geometry.grid.bilinear(*places.T)
        return cells[np.arange(len(cells)), weights.argmax(axis=1)]

    def prior(self, values: Floats, anomalies: Floats | None = None) -> Block | None:
        if not self.tables:
            return None
        rows = slice(sum(len(self.layers[name]) for name in self.tables))
        spread, correlation = self._spread(values)[rows].ravel(), self.correlation
        if anomalies is not None:
            scaled = anomalies.reshape(len(anomalies), -1) / np.where(spread > 0, spread, np.inf)
            correlation = Hybrid(correlation, scaled, self._localisation, self.method.hybrid)
        lowest = np.where(self.in_logarithm, -np.inf, -np.maximum(values, 0.0))[rows].ravel()
        return Block(np.zeros(len(spread)), spread, correlation, lognormal=False, lowest=lowest)

    @cached_property
    def _localisation(self) -> Covariance:
        return localisation_of(self.method, self, self.geometry)

    @cached_property
    def correlation(self) -> Covariance:
        """C of the species with a table. That of a file of statistics is their covariance, in the file's units."""
        path, *others = {table.statistics for table in self.tables.values()}
        if others:
            raise InputError("species: one file of statistics must serve all that have an uncertainty, or none")
        if path is None:
            return correlation_of(self.tables, self, self.geometry)
        grid = self.geometry.grid
        ground = float(np.average(self.geometry.face_pressure(0.0)[0], weights=grid.area))
        pressures = {name: self.geometry.pressures[self.layers[name]] for name in self.tables}
        return read_covariance(path, pressures, *grid.centres, self.notes, ground=ground)

    def _unit(self, name: str, path: Path) -> float:
        """Return the unit of a species' statistics, in the model's units."""
        if name not in self._numbers:
            background = read_statistics(path).background
            if not background or name not in background.variables:
                raise InputError(
                    f"{path} has no background errors of {name}; make them with `chemda stats`, and name them with "
                    f"--variable {name}=NAME_IN_THE_FILES"
                )
            self._numbers[name] = mass_fraction(self.geometry.species[name], background.variables[name].units)
        return float(self._numbers[name])

    def _spread(self, values: Floats) -> Floats:
        """Return Σ for this background, in the model's units or of the logarithm."""
        spread = np.zeros(values.shape)
        for name, table in self.tables.items():
            rows = self.rows[name]
            with located(f"species.{name}.uncertainty"):
                given = xr.DataArray(values[rows], attrs={"units": "model"})
                resolve, path = partial(self._resolve, name), table.statistics
                spread[rows] = self._unit(name, path) if path else spread_of(table, given, resolve)
        return spread

    def _resolve(self, name: str, number: Number, target: str) -> Floats | float:
        if name not in self._numbers:
            value: Floats | float
            if number.file and number.variable:
                pressures = self.geometry.pressures[self.layers[name]]
                value, units = read_by_level(number.file[0], number.variable, self.geometry.grid, pressures)
                units = number.units or units
            else:
                value, units = number.value or 0.0, number.units or ""
            if target != "1" and not units:
                raise InputError('it needs units, such as "5 ppb"')
            scale = factor(units or "1", "1") if target == "1" else mass_fraction(self.geometry.species[name], units)
            self._numbers[name] = value * scale
        return self._numbers[name]


def _layers(name: str, table: StateUncertainty, pressures: Floats) -> range:
    low, high = table.pressures or (0.0, np.inf)
    if not len(chosen := np.flatnonzero((pressures >= low) & (pressures <= high))):
        raise InputError(
            f"species.{name}.uncertainty.pressures: no layer has its mean pressure between these. The layers lie from "
            f"{pressures[0] / 100:.4g} to {pressures[-1] / 100:.4g} hPa; widen the range."
        )
    return range(chosen[0], chosen[-1] + 1)

"""The correlations of the background's errors, from the case's lengths."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from scipy import linalg

from chemda.arrays import Floats
from chemda.assimilation import Method, StateVariables
from chemda.case.gridded.geometry import Geometry
from chemda.case.gridded.levels import read_by_level
from chemda.case.memory import require_memory
from chemda.case.schema import StateUncertainty
from chemda.covariance.correlations import Gaussian, OnMap
from chemda.covariance.layered import Layered
from chemda.covariance.operators import Covariance, Identity, symmetric_root
from chemda.covariance.separable import Factorisation, Separable, circles_the_globe
from chemda.errors import InputError, located, suggest
from chemda.grids.grid import Grid
from chemda.grids.latlon import LatLonGrid
from chemda.io.units import factor

_UNCORRELATED = Gaussian(1.0, 1.0, nugget=1.0)


def correlation_of(tables: dict[str, StateUncertainty], variables: StateVariables, geometry: Geometry) -> Covariance:
    gaussians, roots = [], []
    for name, table in tables.items():
        layers = variables.layers[name]
        with located(f"species.{name}.uncertainty"):
            gaussians += _by_layer(table, geometry.pressures[layers])
            if table.nugget and not (table.length or table.length_by_level or table.depth):
                raise InputError("a nugget is part of a correlation in space; give a length or a depth too")
        # Over all layers, so that two species are correlated layer by layer whichever each has.
        roots.append(symmetric_root(_vertical(geometry.heights, table.depth, table.nugget))[layers])
    between = None
    if any(table.depth or table.correlation for table in tables.values()):
        root = linalg.block_diag(*roots)
        between = root @ np.kron(_between_species(tables), np.eye(len(geometry.heights))) @ root.T
    if between is None and set(gaussians) == {_UNCORRELATED}:
        return Identity(len(gaussians) * geometry.grid.area.size)
    factorisations = {table.factorisation for table in tables.values() if table.factorisation}
    if len(factorisations) > 1:
        raise InputError("species: all uncertainties share one factorisation; give the same, or leave it out")
    correlation = Layered(_horizontal(gaussians, geometry.grid, *factorisations), between)
    try:
        correlation.root.apply(np.zeros(len(correlation.variances)))
    except np.linalg.LinAlgError:
        raise InputError('species: these correlations have no Cholesky factor; add a nugget, or use "eigen"') from None
    return correlation


def localisation_of(method: Method, variables: StateVariables, geometry: Geometry) -> Covariance:
    """Return exp(-d² / 2 radius²), which is close to the LETKF's taper, whatever the species."""
    assert method.localisation
    heights, length = geometry.heights[variables.layer_of_row], np.sqrt(2) * method.localisation
    depth = np.sqrt(2) * (method.localisation_depth or np.inf)
    return Layered(
        _horizontal([Gaussian(length, length)] * len(heights), geometry.grid), _vertical(heights, depth, 0.0)
    )


def _horizontal(
    gaussians: Sequence[Gaussian], grid: Grid, factorisation: Factorisation | None = None
) -> list[Covariance]:
    if set(gaussians) == {_UNCORRELATED}:
        return [Identity(grid.area.size)] * len(gaussians)
    periodic = isinstance(grid, LatLonGrid) and circles_the_globe(grid.lon)
    chosen = factorisation or ("fft" if periodic else "eigen")
    if chosen not in ("eigen", *["fft"] * periodic, *["cholesky"] * isinstance(grid, LatLonGrid)):
        raise InputError(f'species: the factorisation "{chosen}" does not suit this grid; leave it out')
    if chosen != "fft":
        values = 4 * len(set(gaussians)) * grid.area.size * sum(grid.shape)
        require_memory(values, "the correlations", "Give fewer different lengths, or use a smaller grid.")

    @cache
    def one(gaussian: Gaussian) -> Covariance:
        if isinstance(grid, LatLonGrid):
            return Separable(gaussian, grid.lat, grid.lon, chosen)
        return OnMap(gaussian, *grid.centres)

    return [one(gaussian) for gaussian in gaussians]


def _vertical(heights: Floats, depth: float | None, nugget: float) -> Floats:
    if not depth:
        return np.eye(len(heights))
    return nugget * np.eye(len(heights)) + (1 - nugget) * np.exp(-(((heights[:, None] - heights) / depth) ** 2))


def _by_layer(table: StateUncertainty, pressures: Floats) -> list[Gaussian]:
    """Give each layer its lengths, which are linear in log pressure, and constant beyond the ends."""
    if not (given := table.length_by_level):
        return [Gaussian(*table.length, table.nugget) if table.length else _UNCORRELATED] * len(pressures)
    if isinstance(given, Path):
        lengths = []
        for name in ("zonal_length", "meridional_length"):
            values, units = read_by_level(given, name, None, pressures)
            with located(f"{given}: '{name}'"):
                lengths.append(values.ravel() * factor(units, "m"))
                if not np.all(lengths[-1] > 0):
                    raise InputError("every length must be above zero")
    else:
        nodes = sorted(given)
        lengths = [
            np.interp(np.log(pressures), np.log(nodes), [given[node][axis] for node in nodes]) for axis in (0, 1)
        ]
    return [Gaussian(float(zonal), float(meridional), table.nugget) for zonal, meridional in zip(*lengths, strict=True)]


def _between_species(tables: dict[str, StateUncertainty]) -> Floats:
    names, matrix = list(tables), np.eye(len(tables))
    for row, (name, table) in enumerate(tables.items()):
        for other, value in table.correlation.items():
            with located(f"species.{name}.uncertainty.correlation"):
                if other == name or other not in tables:
                    raise InputError(
                        f"'{other}' is no other species with an uncertainty. {suggest(other, set(names) - {name})}"
                    )
                if tables[other].correlation.get(name, value) != value:
                    raise InputError(f"{other} gives another value for this pair; give it once")
            matrix[row, names.index(other)] = matrix[names.index(other), row] = value
    if np.linalg.eigvalsh(matrix)[0] < -1e-12:
        raise InputError(
            "species: no errors can have these correlations between species all at once; make them smaller"
        )
    return matrix

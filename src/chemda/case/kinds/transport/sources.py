"""Gridded sources, points and fires: their rates in time, and how their unknowns change those rates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from chemda.arrays import Booleans, Floats
from chemda.assimilation import Source
from chemda.case.estimates import estimate_of
from chemda.case.gridded.species import Species
from chemda.case.kinds.transport.clocks import factors_of, whole_hours
from chemda.case.kinds.transport.fires import fire_rates
from chemda.case.kinds.transport.schema import Point, SourceTable
from chemda.case.limits import require_at_most
from chemda.case.memory import require_memory
from chemda.case.values import Number
from chemda.errors import InputError, located
from chemda.grids.latlon import LatLonGrid
from chemda.grids.regions import Mask, Region
from chemda.grids.weights import midpoints, overlap
from chemda.io import units
from chemda.io.cropping import Window
from chemda.io.gridded import read_gridded
from chemda.models.transport.atmosphere import Atmosphere
from chemda.models.transport.emissions import Emitter, GridRelease, PointRelease
from chemda.notes import Notes

_FLUX, _RATE = "kg m-2 s-1", "kg s-1"


class Rates(NamedTuple):
    """kg s-1 in each period: base + gain × (the value that holds in the period)."""

    base: Any  # (period, ...)
    gain: Any  # (period, ...)
    intervals: Any  # (period,), indices of the values

    def given(self, values: Any) -> Any:
        return self.base + self.gain * values.reshape(-1, *self.gain.shape[1:])[self.intervals]


@dataclass(frozen=True, eq=False)
class _Inventory:
    """What a source emits before any profile, and where."""

    edges: Floats  # (period + 1,)
    values: Floats  # (period, ...), in `units`
    active: Floats  # like `values`: 1 while a point is on
    units: str
    size: Floats  # what turns a value into kg s-1
    labels: xr.DataArray  # the dimensions and coordinates of one period
    release: GridRelease | PointRelease
    share_in: Callable[[Region], Floats]
    sample: Callable[[np.ndarray, LatLonGrid], Floats]  # a gridded field at its points, or integrated over its cells


def source_of(
    name: str,
    table: SourceTable,
    species: Species,
    atmosphere: Atmosphere,
    window: Window,
    step: float,
    notes: Notes,
    hourly: bool = False,
) -> tuple[Source, Emitter, Rates]:
    """Read a source, and make its emitter and rates. With `hourly`, their periods also end at every whole hour."""
    read = _points if table.points else _fires if table.fires else _gridded
    inventory = read(table, species, atmosphere, window, notes)
    length = table.interval or window.duration
    count = window.duration / length
    with located("interval"):
        require_at_most(count, "intervals", "lengthen it")
    require_memory(count * (20 * inventory.size.size + 4 * count), "so many intervals", "Lengthen the interval.")
    intervals = np.append(np.arange(0.0, window.duration - 1e-6, length), window.duration)
    # A fire's profile is in its inventory already, since it follows the fire's own longitude and day.
    hours, factors = factors_of(None if table.fires else table.profile, window, longitudes_of(inventory.labels))
    changes = [inventory.edges, intervals, hours] + [whole_hours(window)] * hourly
    edges = reduce(np.union1d, [np.round(times, 6) for times in changes])

    def holding(coarser: Floats) -> np.ndarray:
        return np.searchsorted(coarser, midpoints(edges)) - 1

    # With `repeat`, the intervals a whole number of cycles apart share one value.
    slots = np.arange(len(intervals) - 1) % (round(table.repeat / length) if table.repeat else len(intervals))
    durations, slot = np.bincount(slots, np.diff(intervals)), slots[holding(intervals)]

    def means(series: Floats, between: Floats) -> Floats:
        shared = np.zeros((len(durations), len(between) - 1))
        np.add.at(shared, slots, overlap(intervals, between))
        return np.tensordot(shared / durations[:, None], series, 1)

    profile = factors[holding(hours)]
    prior = inventory.values[holding(inventory.edges)] * profile
    given = xr.DataArray(means(prior, edges), inventory.labels.coords, ("time", *inventory.labels.dims))
    given = (
        given.assign_coords(time=window.times(intervals[: len(durations)])) if table.interval else given.isel(time=0)
    )
    given.attrs["units"] = inventory.units.replace("kg", species.unit)

    # An unknown scales the prior's course within its interval. One that adds to it does so evenly.
    adds = bool(table.uncertainty and table.uncertainty.std and not table.uncertainty.lognormal)
    course = inventory.active[holding(inventory.edges)] * profile if adds else prior
    course_means = means(course, edges)
    shape = course / np.where(course_means != 0, course_means, np.inf)[slot]
    base = prior - shape * means(prior, edges)[slot]

    def resolve(number: Number, target: str) -> Floats | float:
        if number.file and number.variable:
            field = read_gridded(number.file, number.variable, window, table.stamp, notes, gaps_are_zero=False)
            spelled = number.units or field.units or ("1" if target == "1" else "")
            total, valid = (
                means(inventory.sample(one, field.grid), field.edges) for one in (field.values, field.valid)
            )
            values = total / np.where(valid > 0, valid, np.nan) * _conversion(spelled, target, species)
        else:
            values = np.full_like(course_means, number.scalar(target, species.molar_mass))
        return np.where((course_means != 0) | (not adds), values, 0.0).reshape(given.shape)

    weights = np.multiply.outer(durations, inventory.size).reshape(given.shape)
    estimate = estimate_of(name, given, table.uncertainty, resolve)
    return (
        Source(estimate, weights, species.unit, inventory.share_in, species.name),
        Emitter.of(species.name, inventory.release, edges, step),
        Rates(base * inventory.size, shape * inventory.size, slot),
    )


def longitudes_of(labels: xr.DataArray) -> Floats:
    """Return the longitude of each of a source's places, given the labels of one period."""
    return labels["lon"].broadcast_like(labels).transpose(*labels.dims).values


def _conversion(spelled: str, target: str, species: Species) -> float:
    target = target.replace("kg", species.unit)
    if not spelled:
        raise InputError(f'the values have no units; give them, such as units = "{target}"')
    unlike = units.fits(f"({spelled}) {'kg mol-1' if species.unit == 'kg' else 'mol kg-1'}", target)
    return units.factor(spelled, target, species.known_molar_mass() if unlike else None)


def _points(table: SourceTable, species: Species, atmosphere: Atmosphere, window: Window, notes: Notes) -> _Inventory:
    points, grid = table.points or [], atmosphere.grid
    rates, spans = np.empty(len(points)), np.empty((len(points), 2))
    for index, point in enumerate(points):
        with located(f"points[{index}]"):
            rates[index], spans[index] = _rate(point, species), _span(point, window)
            if not grid.contains(np.asarray(point.lat), np.asarray(point.lon)):
                raise InputError(
                    f"lon {point.lon:g}, lat {point.lat:g} is outside the domain ({grid}). "
                    "Correct it, remove it, or widen the domain."
                )
    lat, lon = np.array([(point.lat, point.lon) for point in points], float).T
    edges = np.union1d(spans, [0.0, window.duration])
    active = ((midpoints(edges)[:, None] > spans[:, 0]) & (midpoints(edges)[:, None] < spans[:, 1])).astype(float)
    heights = np.array([point.height or table.height for point in points])
    names = np.array([point.name or str(index) for index, point in enumerate(points)], dtype=object)
    places = {"lat": ("point", lat), "lon": ("point", grid.wrap(lon)), "label": ("point", names)}
    return _Inventory(
        edges=edges,
        values=active * rates,
        active=active,
        units=_RATE,
        size=np.ones(len(points)),
        labels=xr.DataArray(rates, places, "point"),
        release=PointRelease.at(atmosphere, *grid.bilinear(lat, lon), heights),
        share_in=lambda region: region.holds(lat, lon),
        sample=lambda values, other: np.array([Mask(other, record).holds(lat, lon) for record in values]),
    )


def _rate(point: Point, species: Species) -> float:
    with located("rate"):
        if point.rate.value is None or point.rate.units is None:
            return point.rate.scalar(f"{species.unit} s-1")
        return point.rate.value * _conversion(point.rate.units, _RATE, species)


def _span(point: Point, window: Window) -> Floats:
    times = np.array(
        [window.start if point.start is None else point.start, window.end if point.end is None else point.end]
    )
    span = np.clip(window.seconds(times), 0.0, window.duration)
    if span[1] <= span[0]:
        raise InputError(f"its start and end leave no time within the case's window, {window}; change them")
    return span


def _gridded(table: SourceTable, species: Species, atmosphere: Atmosphere, window: Window, notes: Notes) -> _Inventory:
    assert table.file and table.variable
    grid, field = atmosphere.grid, read_gridded(table.file, table.variable, window, table.stamp, notes)
    with located(f"{table.file[0]}: '{table.variable}'"):
        spelled = table.units or field.units
        if table.units and field.units and table.units != field.units:
            notes.assume(f"'{table.variable}' was read in '{table.units}', though its file says '{field.units}'.")
        per_cell = bool(spelled) and (units.fits(spelled, _RATE) or units.fits(spelled, "mol s-1"))
        density = field.values * _conversion(spelled, _RATE if per_cell else _FLUX, species)
        density = density / field.grid.area if per_cell else density
        covered = Mask(field.grid, np.ones(field.grid.shape)).covers(grid)
        inside = grid.integrate(np.abs(density), field.grid).sum()
        if not inside and (np.any(density) or not covered.any()):
            raise InputError(
                f"all of this flux lies outside the domain ({grid}). Widen the domain, or remove the source."
            )
    whole = np.sum(np.abs(density) * field.grid.area)
    # An inventory that surrounds the domain is meant to be cut.
    if inside < 0.999 * whole and not np.allclose(covered, 1.0):
        where = f"'{table.variable}' in {table.file[0].name}"
        notes.warn(f"{1 - inside / whole:.1%} of {where} lies outside the domain, and is left out.")
    flux = grid.integrate(density, field.grid) / grid.area
    return _on_grid(table, atmosphere, field.edges, flux, covered > 0)


def _fires(table: SourceTable, species: Species, atmosphere: Atmosphere, window: Window, notes: Notes) -> _Inventory:
    grid = atmosphere.grid
    edges, rates = fire_rates(table, grid, window, lambda spelled: _conversion(spelled, _RATE, species), notes)
    if not table.given("height", "injection"):
        notes.assume("Fires were taken to emit at the ground. Give their source a height or an injection to lift them.")
    return _on_grid(table, atmosphere, edges, rates / grid.area, np.ones(grid.shape, bool))


def _on_grid(table: SourceTable, atmosphere: Atmosphere, edges: Floats, flux: Floats, covered: Booleans) -> _Inventory:
    grid, parts = atmosphere.grid, [(part.height, part.share) for part in table.injection or ()]
    heights, shares = zip(*(parts or [(table.height, 1.0)]), strict=True)
    return _Inventory(
        edges=edges,
        values=flux,
        active=np.broadcast_to(covered, flux.shape).astype(float),
        units=_FLUX,
        size=grid.area,
        labels=xr.DataArray(flux[0], grid.coordinates, grid.dimensions),
        release=GridRelease.at(atmosphere, heights, shares),
        share_in=lambda region: region.covers(grid),
        sample=grid.integrate,
    )

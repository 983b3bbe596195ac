"""Correlation lengths from how far the adjoint of a case's transport spreads single cells."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from chemda import progress, scratch
from chemda.arrays import Floats, Integers
from chemda.case.kinds.transport.assembly import Assembly, assemble
from chemda.case.kinds.transport.schema import TransportCase
from chemda.case.kinds.transport.segments import segments_of
from chemda.case.regions import region_of
from chemda.case.schema import Diagnostics, SpeciesTable
from chemda.commands.stats.outcome import Row, StatsResult, rows_of
from chemda.constants import HOUR
from chemda.errors import InputError, located
from chemda.io.cropping import Window, minute
from chemda.io.statistics import AIR_PRESSURE, Statistics, dataset_of, described
from chemda.methods.checkpointing import Segment
from chemda.models.transport.model import Parameters, Tracer, Transport
from chemda.notes import Notes
from chemda.statistics.plumes import MEASURES, measure, seeds_of
from chemda.trees import Tensor

_BANDS = {"90S-60S": (-90, -60), "60S-30S": (-60, -30), "30S-30N": (-30, 30), "30N-60N": (30, 60), "60N-90N": (60, 90)}
_MOST_STEPS = 200  # whose fields are held at once
_DESCRIPTIONS = {
    "zonal_length": ("half of a plume's east-west width at 1/e of its peak", "m"),
    "meridional_length": ("half of a plume's north-south width at 1/e of its peak", "m"),
    "zonal_cells": ("cells above 1/e of the peak, from west to east", "1"),
    "meridional_cells": ("cells above 1/e of the peak, from south to north", "1"),
    "drift": ("distance of a plume's peak from its seed", "m"),
    "plumes": ("plumes that were measured", "1"),
}


def plume_lengths(
    case: TransportCase, notes: Notes, duration: float = 8 * HOUR, every: int = 10, after: float = 0.0
) -> xr.Dataset:
    """Seed `every` so many cells of each layer in turn, and run the adjoint back for `duration` (s).

    It stops `after` so many s from the case's start. The tracer is inert, and its advection linear. Each of `MEASURES`
    is an area-weighted mean along `pressure`, and `<measure>_by_region` also along `region`.
    """
    assembly = assemble(_inert(case, duration, after), notes)
    atmosphere, grid = assembly.atmosphere, assembly.atmosphere.grid
    if not len(seeds := seeds_of(grid, every)):
        height, width = grid.shape
        raise InputError(f"a grid of {height} × {width} columns has no room for seeds {every} cells apart")
    lat, lon = (axis[*seeds.T] for axis in np.broadcast_arrays(*grid.centres))
    shares = _regions(case, lat, lon, notes)
    steps = assembly.simulation.steps
    segments = scratch.Shelf(segments_of(assembly.model_of, atmosphere, steps, assembly.step, _MOST_STEPS))
    found, last = [], np.empty((len(atmosphere.layers), *grid.shape))
    with progress.task("Running the adjoint from each layer", len(last)) as advance:
        for layer, field in enumerate(last):
            found.append(measure(_backward(assembly, segments, seeds, layer, field), seeds, grid, every))
            advance("")
    values, valid = np.nan_to_num(found), np.isfinite(found)[:, 0]
    weights = np.array([np.ones(len(seeds)), *shares.values()])[:, None] * valid  # (region, layer, seed)
    counts, weights = (weights > 0).sum(axis=-1), weights * grid.area[*seeds.T]
    means = np.einsum("rls,lms->mrl", weights, values) / np.where(counts, weights.sum(axis=-1), np.nan)
    _note_losses(valid, notes)

    ground = np.average(atmosphere.mean(atmosphere.surface_pressure), weights=grid.area)
    pressure = "pressure", atmosphere.layers.centre_pressure(np.asarray(ground)), AIR_PRESSURE
    dataset = xr.Dataset(coords={"pressure": pressure, "region": np.array(list(shares), object), **grid.coordinates})
    for name, table in zip((*MEASURES, "plumes"), (*means, counts), strict=True):
        attributes = described(*_DESCRIPTIONS[name])
        dataset[name] = "pressure", table[0], attributes
        dataset[f"{name}_by_region"] = ("region", "pressure"), table[1:], attributes
    seeded = np.zeros(grid.shape, np.int8)
    seeded[*seeds.T] = 1
    dataset["plume_seeds"] = grid.dimensions, seeded, described("1 in the cells that were seeded")
    sensitivity = (last * _air(segments[0].data, 0.0)).astype(np.float32)
    attributes = described("sensitivity of a layer's seeds to the same layer's earlier mixing ratio")
    dataset["plume_field"] = ("pressure", *grid.dimensions), sensitivity, attributes
    terrain = {"standard_name": "surface_altitude", "units": "m"}
    dataset["surface_altitude"] = grid.dimensions, atmosphere.mean(atmosphere.surface_altitude), terrain
    dataset = dataset.assign_attrs(seeded=minute(assembly.window.end), hours=duration / HOUR)
    return dataset.isel(pressure=valid.any(axis=1))


def _inert(case: TransportCase, duration: float, after: float) -> TransportCase:
    window = Window(case.start, case.end)
    if not (after >= 0 and duration >= 1 and after + duration <= window.duration):
        raise InputError(
            f"plumes of {duration / HOUR:g} h, from {after / HOUR:g} h after the start, do not fit in the case's "
            f"window, {window}; shorten them, or give the case a later end"
        )
    start, end = window.times(np.array([after, after + duration]))
    model = case.model.model_copy(update={"advection": "linear"})
    plain = {"chemistry": None, "species": {"tracer": SpeciesTable()}, "sources": {}, "observations": {}}
    return case.model_copy(update={"start": start, "end": end, "model": model, "diagnostics": Diagnostics(), **plain})


def _regions(case: TransportCase, lat: Floats, lon: Floats, notes: Notes) -> dict[str, Floats]:
    """Return the share of each seed in each region."""
    bands = {name: (lat >= south) & (lat < north) for name, (south, north) in _BANDS.items()}
    shares = {name: inside.astype(float) for name, inside in bands.items() if inside.any() and not inside.all()}
    for name, table in case.regions.items():
        with located(f"regions.{name}"):
            shares[name] = region_of(table, notes).holds(lat, lon)
        if not shares[name].any():
            notes.warn(f"The region '{name}' holds no seed, and has no lengths. Widen it, or seed more cells.")
    return shares


def _air(model: Transport, time: float) -> Floats:
    return np.asarray(model.column_mass(time))[1:-1, 1:-1]


@jax.jit
def _adjoint(segment: Segment, adjoint: Array, layer: Array) -> tuple[Array, Array]:
    """Run the adjoint back through a segment.

    It also returns one layer before each step, per kg of the column's air, earliest first.
    """
    model, parameters = segment.data, Parameters({"tracer": Tracer()}, {})

    def back(later: Array, time: Array) -> tuple[Array, Array]:
        step = jax.vjp(lambda field: model.step({"tracer": field}, parameters, time)["tracer"], jnp.zeros(later.shape))
        (earlier,) = step[1](later)
        return earlier, (earlier[layer] / model.column_mass(time))[1:-1, 1:-1]

    return jax.lax.scan(back, adjoint, (segment.first + jnp.arange(segment.steps)) * model.time_step, reverse=True)


def _backward(
    assembly: Assembly, segments: scratch.Shelf, seeds: Integers, layer: int, last: Floats
) -> Iterator[Floats]:
    """Yield the layer's adjoint after each step back. The last stays in `last`."""
    adjoint: Tensor = np.zeros((len(assembly.atmosphere.layers) + 1, *np.add(assembly.atmosphere.grid.shape, 2)))
    adjoint[layer, *(seeds.T + 1)] = 1.0
    for index in reversed(range(len(segments))):
        adjoint, fields = _adjoint(segments[index], adjoint, jnp.asarray(layer))
        last[:] = fields[0]
        yield from np.asarray(fields)[::-1]


def _note_losses(valid: np.ndarray, notes: Notes) -> None:
    remedy = "Choose a shorter duration, or seeds that lie further apart."
    if not valid.any():
        raise InputError(f"every plume left the domain or ran into another. {remedy}")
    if valid.mean() < 0.8:
        notes.warn(
            f"{1 - valid.mean():.0%} of the plumes met the domain's edge, a pole or another plume, and are left out; "
            f"the rest are the slower and narrower ones. {remedy}"
        )
    if empty := int((~valid.any(axis=1)).sum()):
        notes.warn(f"{empty} of the {len(valid)} layers have no plume that could be measured, and are left out.")


def plume_statistics(case: object, notes: Notes, duration: float, every: int, after: float) -> StatsResult:
    if not isinstance(case, TransportCase):
        raise InputError('plumes need the transport model; name a case with kind = "transport"')
    dataset = plume_lengths(case, notes, duration, every, after)

    def rows(suffix: str = "", **region: str) -> list[Row]:
        own = dataset.sel(region)
        columns = {"pressure_hpa": own["pressure"] / 100, "plumes": own[f"plumes{suffix}"]}
        for name in MEASURES:
            in_metres = _DESCRIPTIONS[name][1] == "m"
            columns[name + "_km" * in_metres] = own[name + suffix] / (1e3 if in_metres else 1)
        return rows_of({name: column.values for name, column in columns.items()})

    tables = {"Everywhere": rows()} | {name: rows("_by_region", region=name) for name in dataset["region"].values}
    lowest, (zonal, meridional) = tables["Everywhere"][0], (dataset[name].values / 1e3 for name in MEASURES[:2])
    answer = [
        f"At {lowest['pressure_hpa']:.0f} hPa, {duration / HOUR:g} h of transport give a zonal length of "
        f"{zonal[0]:,.0f} km and a meridional one of {meridional[0]:,.0f} km; a plume covers "
        f"{lowest['zonal_cells']:.1f} by {lowest['meridional_cells']:.1f} cells.",
        f"Over all layers the zonal lengths run from {zonal.min():,.0f} to {zonal.max():,.0f} km, and the meridional "
        f"ones from {meridional.min():,.0f} to {meridional.max():,.0f} km.",
    ]
    caution = (
        "The lengths say how far the model spreads a cell in this time, on a coarse grid mostly by numerical "
        "diffusion, and are 0.63 of a cell even in still air. Errors that begin large in scale have longer ones."
    )
    return StatsResult(dataset.assign_attrs(dataset_of(Statistics()).attrs), answer, caution, ["plume"], tables)

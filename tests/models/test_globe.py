"""Advection on the globe, against the flows whose answers are known."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sphere_flows

from chemda.grids.latlon import LatLonGrid, latitude_edges
from chemda.grids.layers import Layers
from chemda.grids.regions import Mask
from chemda.models.monotone.advection import Monotone
from chemda.models.transport import globe
from chemda.models.transport.airflow import FLUXES, airflow_of, fluxes_of, longest_step, stable_step_of
from chemda.models.transport.atmosphere import Atmosphere
from chemda.models.transport.model import Transport

pytestmark = pytest.mark.usefixtures("quick_compilation")
INSIDE = slice(-1), slice(1, -1), slice(1, -1)
STEP = 1300.0  # s; steps then straddle the records


@pytest.fixture(scope="module")
def rough():
    """Random winds and pressures that close no budget, with an odd number of columns and a jet around each pole."""
    grid, random = LatLonGrid.globe((10, 360 / 37)), np.random.default_rng(0)
    (rows, columns), layers = grid.shape, Layers(np.array([0.0, 0.2, 0.6, 1.0]), 5_000.0)
    ground = np.ones((3, rows, columns))
    return Atmosphere(
        grid,
        layers,
        np.array([0.0, 14_000.0, 30_000.0]),
        random.normal(0, 8, (3, 3, rows, columns + 1)) + np.array([20.0, -150, 330])[:, None, None],
        random.normal(0, 8, (3, 3, rows + 1, columns)),
        np.full((3, 3, rows, columns), 260.0),
        random.normal(95_000, 1_500, ground.shape),
        *(0 * ground, 1000 * ground, 0.3 * ground, 0 * ground),
    )


@jax.jit
def run(model, tracer):
    return jax.lax.scan(lambda now, level: (model.advect(now, level * STEP), None), tracer, jnp.arange(20))[0]


def mass_of(model, tracer, time):
    air = np.diff(model.air.below)[:, None, None] * model.column_mass(time)[1:-1, 1:-1]
    return float(np.sum(air * tracer[INSIDE]))


def noise(model, seed):
    return np.random.default_rng(seed).uniform(1, 2, model.shape)


@pytest.mark.parametrize("kind", [Transport, Monotone])
def test_winds_that_close_no_budget_conserve_mass_and_keep_a_uniform_field(rough, kind):
    model = kind(airflow_of(rough), {}, {}, STEP)
    assert model.air.stable_step > STEP
    start = noise(model, 1)
    end = np.asarray(run(model, start))
    assert mass_of(model, end, 20 * STEP) == pytest.approx(mass_of(model, start, 0.0), rel=1e-14)
    assert np.abs(end - start)[INSIDE].mean() > 0.1
    uniform = np.full(model.shape, 50.0)  # outside, from where nothing may come in
    uniform[INSIDE] = 3.0
    np.testing.assert_allclose(run(model, uniform), uniform, rtol=1e-14)
    if kind is Monotone:
        assert start[INSIDE].min() <= end[INSIDE].min() < end[INSIDE].max() <= start[INSIDE].max()


def test_the_kernel_and_its_transpose_equal_the_plain_form(rough):
    model = Transport(airflow_of(rough), {}, {}, STEP)
    flow_at, most = jax.jit(model._global_flow), model.air.most_substeps
    given = flow_at(8 * STEP)
    counts = globe.substeps(globe.moved_air(given, 0), given.flow.mass[1:-1, 1:-1], 0.0, np.array(most))
    assert counts.min() == 1 and counts.max() > 2
    for rule in (globe.advection_with(most), globe.advection_with(most).transposed()):
        plain = jax.jit(rule.reference)
        for given in (flow_at(8 * STEP), flow_at(9 * STEP)):  # the sweeps in either order
            np.testing.assert_allclose(rule(noise(model, 2), given), plain(noise(model, 2), given), atol=1e-12, rtol=0)


@pytest.mark.parametrize("kind", [Transport, Monotone])
def test_the_tangent_and_the_adjoint(rough, kind):
    model = kind(airflow_of(rough), {}, {}, STEP)
    start, change, weights = (noise(model, seed) - 1.5 * bool(seed) for seed in range(3))

    @jax.jit
    def both(model):
        _, tangent = jax.linearize(lambda tracer: run(model, tracer), start)
        return tangent(change), jax.linear_transpose(tangent, start)(weights)[0]

    tangent, adjoint = both(model)
    assert np.vdot(tangent, weights) == pytest.approx(np.vdot(change, adjoint), rel=1e-12)
    difference = (run(model, start + 1e-7 * change) - run(model, start - 1e-7 * change)) / 2e-7
    assert np.linalg.norm(difference - tangent) < 1e-3 * np.linalg.norm(tangent[INSIDE])


def test_the_derivative_to_the_winds_passes_through_the_pressure_fixer(rough):
    model = Transport(airflow_of(rough), {}, {}, STEP)
    change = np.random.default_rng(3).normal(size=rough.northward_wind.shape)

    def moved(size):
        records = {name: jnp.asarray(values) for name, values in rough.records.items()}
        records["northward_wind"] += size * change
        fluxes = fluxes_of(replace(rough, **records), None, False, None)
        air = replace(model.air, **{name: fluxes[name] for name in FLUXES})
        return replace(model, air=air).advect(noise(model, 4), 0.0)

    with_slope = jax.jit(lambda size: jax.jvp(moved, (size,), (1.0,)))
    (after, _), (before, _), (_, slope) = (with_slope(size) for size in (1e-5, -1e-5, 0.0))
    np.testing.assert_allclose((after - before) / 2e-5, slope, atol=1e-5 * np.abs(slope).max())


@pytest.mark.parametrize(("flow", "largest"), [("rotation", 0.37), ("deformation", 0.47)])
def test_standard_flows_bring_the_tracer_back_with_its_mass(flow, largest):
    errors = sphere_flows.errors_of(flow, Transport, (4, 5))
    assert abs(errors.mass) < 1e-12
    assert errors.l2 < largest


def test_a_smooth_field_crosses_the_poles_where_and_when_it_should():
    """After a quarter turn, so that a model which moved nothing would fail; halving the cells quarters the error."""
    errors = []
    for spacing in (8, 4):
        grid = LatLonGrid.globe((spacing, 1.25 * spacing))
        lat, lon = map(np.radians, grid.centres)
        start, north = np.exp(-2 * np.cos(lat) * np.sin(lon)), np.exp(2 * np.sin(lat)) + 0 * lon
        model = sphere_flows.model_of("rotation", Transport, grid, 1800.0)
        errors.append(np.abs(sphere_flows.carried(model, start, 144) - north).max() / north.max())
    assert errors[1] < 0.004
    assert errors[1] < errors[0] / 3


def test_a_wind_of_60_metres_a_second_across_the_poles_allows_half_an_hour():
    grid = LatLonGrid.globe((4, 5))
    calm = sphere_flows.atmosphere_of("rotation", grid)
    scale = 60 / np.abs(calm.northward_wind).max()
    fast = replace(calm, eastward_wind=scale * calm.eastward_wind, northward_wind=scale * calm.northward_wind)
    assert stable_step_of(fast) > longest_step(grid) == 1800
    assert longest_step(LatLonGrid.covering((0, 40), (0, 50), (4, 5))) == 600


def test_the_grids_of_geos_chem():
    for spacing, shape, last in (((4, 5), (46, 72), 89.0), ((2, 2.5), (91, 144), 89.5)):
        grid = LatLonGrid.globe(spacing)
        assert (grid.shape, grid.lat[-1], grid.lon[0], grid.periodic) == (shape, last, -180, True)
        assert grid.area.sum() == pytest.approx(4 * np.pi * 6.371e6**2, rel=1e-14)
        np.testing.assert_allclose(latitude_edges(grid.lat), grid.lat_edges)
    assert not LatLonGrid.covering((-60, 60), (-180, 180), (4, 5)).periodic


def test_places_on_the_seam_and_at_the_poles():
    grid = LatLonGrid.globe((4, 5))
    lat, lon = np.array([2.0, 2.0, 90.0, -90.0]), np.array([179.0, -181.0, 177.5, 360.0])
    assert grid.contains(lat, lon).all()
    assert Mask(grid, np.ones(grid.shape)).holds(lat, lon).all()
    cells, weights = grid.bilinear(lat, lon)
    columns = np.zeros((4, 72))
    np.add.at(columns, (np.arange(4)[:, None], cells % 72), weights)
    np.testing.assert_allclose(columns[:3, [71, 0]], [[0.2, 0.8], [0.2, 0.8], [0.5, 0.5]])
    np.testing.assert_allclose(np.sum(weights * (cells // 72), axis=1), [23, 23, 45, 0])
    cells, weights = grid.footprints(np.array([[1.0, 1, 3, 3]]), np.array([[176.0, -179, -179, 176]]))
    assert set(cells[weights > 0] % 72) <= {70, 71, 0, 1}
    assert np.sum(weights * ((cells % 72 + 36) % 72 * 5)) == pytest.approx(178.5)
    source = LatLonGrid(np.linspace(-90, 90, 8), np.linspace(0, 360, 12))
    density = np.random.default_rng(0).uniform(size=source.shape)
    assert grid.integrate(density, source).sum() == pytest.approx(np.sum(density * source.area), rel=1e-13)

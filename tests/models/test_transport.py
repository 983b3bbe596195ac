"""The transport model against conservation laws and analytic solutions."""

import jax
import numpy as np
import pytest
from builders import (
    GRAVITY,
    METRES_PER_DEGREE,
    SCALE_HEIGHT,
    hours,
    simulate,
    steady_weather,
    write_flux,
    write_transport_case,
)
from scipy.special import erf, erfc, k0e

from chemda.case.preparation import prepare
from chemda.models.interface import integrate
from chemda.models.transport.airflow import Airflow, padded
from chemda.models.transport.model import Parameters, Tracer, Transport
from chemda.studies.synthetic import weather

INSIDE = (slice(-1), slice(1, -1), slice(1, -1))
COLUMNS = '[observations.columns]\nfile = "columns.csv"\nspecies = "X"\noperator = "column"\n'
POINTS = '[observations.points]\nfile = "points.csv"\nspecies = "X"\n'


def model_of(case):
    setup = prepare(case).inversion
    return setup.forward.data.model, setup.description["steps"]


def run(model, state, parameters, steps):
    final = jax.jit(lambda model, state: integrate(model, state, parameters, steps, lambda s, r, _: (s, r), 0)[0])
    return final(model, state)


def mass(model, tracer, time):
    air = np.diff(model.air.below)[:, None, None] * model.column_mass(time)[1:-1, 1:-1]
    return float(np.sum(air * np.asarray(tracer)[INSIDE]))


@pytest.fixture(scope="module")
def mountains(tmp_path_factory):
    """Divergent, changing winds over a ridge, with a changing surface pressure."""
    air = weather(hours(np.arange(0, 7, 1.25)), np.linspace(30, 38, 17), np.linspace(10, 20, 21))
    tables = (
        '[sources.stack]\nspecies = "X"\npoints = [{ lon = 14.1, lat = 35.2, rate = "2 kg s-1", height = "150 m" }]'
    )
    return model_of(write_transport_case(tmp_path_factory.mktemp("case"), tables, air, 'resolution = "0.2 deg"', 3))


def test_mass_is_conserved(mountains):
    model, steps = mountains
    start = np.zeros(model.shape)
    start[:3, 19:24, 20:26] = 1e-9 * np.random.default_rng(0).random((3, 5, 6))
    end = run(model, {"X": start}, Parameters({"X": Tracer()}, {"stack": np.full((1, 1), 2.0)}), steps)["X"]
    assert mass(model, end, 10_800.0) == pytest.approx(mass(model, start, 0.0) + 2 * 10_800, rel=1e-12)


def test_loss_follows_the_analytic_budget(mountains):
    model, steps = mountains
    parameters = Parameters({"X": Tracer(loss_rate=1 / 900)}, {"stack": np.full((1, 1), 2.0)})
    end = run(model, {"X": np.zeros(model.shape)}, parameters, steps)["X"]
    assert mass(model, end, 10_800.0) == pytest.approx(2 * 900 * -np.expm1(-12), rel=1e-12)


def test_a_uniform_mixing_ratio_stays_uniform_in_real_winds(samples, tmp_path):
    case = tmp_path / "case.toml"
    case.write_text(f"""start = 2021-07-25T00:00:00Z\nend = 2021-07-25T23:00:00Z\n[species.X]
        [model]\nkind = "transport"\nmeteorology = "{samples}/matimba/*ERA5*.nc"\nresolution = "0.1 deg" """)
    model, steps = model_of(case)
    end = run(model, {"X": np.full(model.shape, 3.0)}, Parameters({"X": Tracer(boundary=3.0)}, {}), steps)["X"]
    np.testing.assert_allclose(end, 3.0, rtol=1e-12)


def test_a_tiny_source_has_the_same_effect_on_a_large_background(mountains):
    model, steps = mountains
    responses = []
    for background in (0.0, 1.05e-6):  # 1900 ppb of methane
        state = {"X": np.full(model.shape, background)}
        parameters = Parameters({"X": Tracer(boundary=background)}, {"stack": np.full((1, 1), 1e-3)})
        responses.append(run(model, state, parameters, steps)["X"] - background)
    np.testing.assert_allclose(responses[1], responses[0], atol=1e-8 * responses[0].max())


def test_the_chosen_step_is_stable_for_noise_in_strong_winds(tmp_path):
    air, generator = steady_weather(duration=24), np.random.default_rng(0)
    for name in "uv":
        air[name].values = 25 * generator.normal(size=air[name].shape)
    model, steps = model_of(write_transport_case(tmp_path, "[species.X]", air, 'resolution = "0.1 deg"', 24))
    end = run(model, {"X": generator.normal(size=model.shape)}, Parameters({"X": Tracer()}, {}), steps)["X"]
    assert np.abs(end).max() < 1


def test_tangent_and_adjoint_with_a_species_that_is_not_transported(mountains):
    model, _ = mountains
    generator = np.random.default_rng(0)
    sizes = {"A": 1e-9, "B": 1.0, "X": 1e5}
    point = (
        {name: size * generator.random(model.shape) for name, size in sizes.items()},
        Parameters({"A": Tracer(1e-4, 0.01, 1e-9), "X": Tracer(2e-5, 0.002, 1e5)}, {"stack": np.full((1, 1), 1e12)}),
    )
    final = jax.jit(lambda point: integrate(model, *point, 3, lambda s, r, _: (s, r), 0)[0])
    tangent = jax.jit(lambda direction: jax.jvp(final, (point,), (direction,))[1])
    adjoint = jax.jit(lambda weights: jax.vjp(final, point)[1](weights)[0])
    leaves, tree = jax.tree.flatten(point)
    for index, leaf in enumerate(leaves):  # one variable at a time, so that no size hides another
        change = leaf * generator.uniform(0.5, 1.5, np.shape(leaf))
        direction = tree.unflatten([change if other == index else 0.0 * one for other, one in enumerate(leaves)])
        image = tangent(direction)
        above, below = (final(jax.tree.map(lambda x, d, s=s: x + s * d, point, direction)) for s in (1e-4, -1e-4))
        weights = {name: np.asarray(values) * generator.random(model.shape) for name, values in image.items()}
        product = sum(np.vdot(image[name], weights[name]) for name in image)
        assert product > 0
        assert sum(np.vdot(above[name] - below[name], weights[name]) for name in image) / 2e-4 == pytest.approx(
            product, rel=1e-5
        )
        assert np.vdot(jax.tree.leaves(adjoint(weights))[index], change) == pytest.approx(product, rel=1e-12)
    np.testing.assert_array_equal(final(point)["B"], point[0]["B"])


def flat_model(eastward, northward, upward, shape):
    """Cells of unit mass, with Courant numbers that may vary over the faces."""
    fluxes = np.zeros((3, 2, shape[0] + 1, shape[1] + 2, shape[2] + 2))
    fluxes[0, :, :-1, 1:-1, 1:], fluxes[1, :, :-1, 1:, 1:-1], fluxes[2, :, 1:, 1:-1, 1:-1] = (
        eastward,
        northward,
        upward / shape[0],
    )
    ones = np.ones((2, *fluxes.shape[3:]))
    air = Airflow(
        1.0, np.array([0.0, 1e6]), *fluxes, 0 * fluxes[0], ones, ones, 0 * ones, np.linspace(0, 1, shape[0] + 1)
    )
    return jax.device_put(Transport(air, {}, {}, 1.0))


def bump(cells, centre):
    """Cell means of a Gaussian on the unit interval."""
    return np.diff(erf((np.linspace(0, 1, cells + 1) - centre) / 0.1)) * cells


def advection_error(model, start, exact, steps):
    state = {"X": padded(np.pad(start, ((0, 1), (0, 0), (0, 0))))}
    end = np.asarray(run(model, state, Parameters({"X": Tracer()}, {}), steps)["X"])[INSIDE]
    return np.linalg.norm(end - exact) / np.linalg.norm(exact)


def test_advection_is_third_order_in_uniform_flow():
    errors = []
    for cells in (80, 160):
        start, exact = (np.outer(bump(cells, y), bump(cells, x))[None] for y, x in ((0.6, 0.35), (0.45, 0.65)))
        errors.append(advection_error(flat_model(0.6, -0.3, 0.0, start.shape), start, exact, cells // 2))
    assert 2.9 < np.log2(errors[0] / errors[1]) < 3.1


def test_vertical_advection_is_third_order():
    errors = []
    for cells in (80, 160):
        # The lowest layer is fed from the side, so that the air above it rises uniformly.
        inflow = np.zeros((cells, 1, 2))
        inflow[0, 0, 0] = 0.3
        start, exact = (bump(cells, centre)[:, None, None] for centre in (0.42, 0.57))
        errors.append(advection_error(flat_model(inflow, 0.0, 0.3, start.shape), start, exact, cells // 2))
    assert 2.9 < np.log2(errors[0] / errors[1]) < 3.1


def test_advection_is_at_least_second_order_in_rotation():
    errors = []
    for cells in (80, 160):
        steps, offsets = 2 * cells, np.arange(cells) - (cells - 1) / 2
        turn = np.pi / 2 / steps
        start, exact = (np.outer(bump(cells, y), bump(cells, x))[None] for y, x in ((0.5, 0.65), (0.65, 0.5)))
        model = flat_model(-turn * offsets[:, None], turn * offsets, 0.0, start.shape)
        errors.append(advection_error(model, start, exact, steps))
    assert np.log2(errors[0] / errors[1]) > 2


def test_a_plume_matches_the_analytic_solution(tmp_path):
    """A steady point source with wind, diffusion and loss: Q / (2πK) exp(ux / 2K) K0(r √(u² / 4K² + k / K))."""
    wind, diffusivity, lifetime = 6.0, 3000.0, 4 * 3600
    lon, lat = (axis.ravel() for axis in np.meshgrid([0.5, 0.7, 0.9], [-0.08, 0.0, 0.04]))
    tables = f"""[species.X]\nlifetime = "4 h"\n[sources.stack]\nspecies = "X"
        points = [{{ lon = 0.2, lat = 0.0, rate = "1 kg s-1", height = ["100 m", "400 m"] }}]\n{COLUMNS}"""
    model = 'resolution = "0.005 deg"\nlayers = 3\nhorizontal_diffusivity = "3000 m2 s-1"'
    air = steady_weather(wind, lat=(-0.5, 0.5), lon=(0, 1))
    columns = {"time": hours(6), "lat": lat, "lon": lon, "value": 0, "error": 1, "units": "kg m-2"}
    simulated = simulate(write_transport_case(tmp_path, tables, air, model, columns=columns))["columns"]
    x, y = (lon - 0.2) * METRES_PER_DEGREE, lat * METRES_PER_DEGREE
    reach = np.hypot(x, y) * np.sqrt((wind / 2 / diffusivity) ** 2 + 1 / lifetime / diffusivity)
    exact = np.exp(wind * x / 2 / diffusivity - reach) * k0e(reach) / (2 * np.pi * diffusivity)
    np.testing.assert_allclose(simulated, exact, atol=0.01 * exact.max())


def test_vertical_mixing_matches_the_analytic_solution(tmp_path):
    """A steady flux F into a half-space gives 2F √(t / K) ierfc(z / 2√(Kt))."""
    write_flux(tmp_path / "flux.nc", 1e-9)
    heights = np.array([20.0, 50, 100, 200])
    points = {"time": hours(2), "lat": 0, "lon": 1, "height": heights, "value": 0, "error": 1, "units": "kg m-3"}
    tables = f'[sources.land]\nspecies = "X"\nfile = "flux.nc"\nvariable = "flux"\n{POINTS}'
    model = 'layers = 100\ntop = "900 hPa"\nvertical_diffusivity = "2 m2 s-1"\ntime_step = "1 min"'
    simulated = simulate(write_transport_case(tmp_path, tables, model=model, duration=2, points=points))["points"]
    depth = heights / (2 * np.sqrt(2 * 7200))
    exact = 2e-9 * np.sqrt(7200 / 2) * (np.exp(-(depth**2)) / np.sqrt(np.pi) - depth * erfc(depth))
    np.testing.assert_allclose(simulated, exact, atol=0.01 * exact.max())


def test_deposition_empties_a_well_mixed_column_exponentially(tmp_path):
    tables = f'[species.X]\ninitial = "1 ug kg-1"\ndeposition_velocity = "2 cm s-1"\n{COLUMNS}'
    model = 'top = "900 hPa"\nvertical_diffusivity = "1e6 m2 s-1"\ntime_step = "2 min"'
    columns = {"time": hours(6), "lat": 0, "lon": 1, "value": 0, "error": 1, "units": "kg m-2"}
    simulated = simulate(write_transport_case(tmp_path, tables, model=model, columns=columns))["columns"]
    depth = 0.1 * SCALE_HEIGHT  # of the column, at the density of the ground
    assert simulated[0] == pytest.approx(1e-9 * 10_000 / GRAVITY * np.exp(-0.02 * 21_600 / depth), rel=0.003)


def test_the_boundary_layer_holds_a_surface_emission(tmp_path):
    write_flux(tmp_path / "flux.nc", 1e-9)
    air = steady_weather(duration=12)
    air["hfss"] = air["sp"].copy(data=np.full(air["sp"].shape, 200.0)).assign_attrs(units="W m-2")
    points = {
        "time": hours(12),
        "lat": 0,
        "lon": 1,
        "height": [300, 600, 1800],
        "value": 0,
        "error": 1,
        "units": "kg m-3",
    }
    tables = f'[sources.land]\nspecies = "X"\nfile = "flux.nc"\nvariable = "flux"\n{POINTS}'
    low, middle, above = simulate(write_transport_case(tmp_path, tables, air, duration=12, points=points))["points"]
    assert low == pytest.approx(1e-9 * 43_200 / 1000, rel=0.15)
    assert middle == pytest.approx(low, rel=0.1)
    assert abs(above) < 1e-3 * low


def test_inflow_replaces_the_initial_air_at_the_speed_of_the_wind(tmp_path):
    tables = f'[species.X]\nmolar_mass = "16 g mol-1"\nbackground = "100 ppb"\ninitial = "40 ppb"\n{POINTS}'
    front = 5 * 21_600 / METRES_PER_DEGREE
    points = {"time": hours(6), "lat": 0, "lon": np.arange(0.025, 2, 0.05), "value": 0, "error": 1, "units": "ppb"}
    case = write_transport_case(
        tmp_path, tables, steady_weather(5.0), 'resolution = "0.05 deg"\nlayers = 2', points=points
    )
    along = simulate(case)["points"]
    np.testing.assert_allclose(along[[5, -5]], [100, 40], atol=0.01)
    assert along.mean() == pytest.approx(40 + 60 * front / 2, rel=1e-4)

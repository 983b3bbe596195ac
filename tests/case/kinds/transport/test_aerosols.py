"""Ageing, non-local mixing and deposition by resistances, against solutions found another way."""

import jax
import numpy as np
import pytest
from builders import GRAVITY, SURFACE_PRESSURE, TEMPERATURE, hours, simulate, steady_weather, write_transport_case
from scipy.integrate import quad
from scipy.linalg import expm

from chemda.case.preparation import prepare
from chemda.errors import InputError
from chemda.models.transport.acm2 import Convection, convect
from chemda.models.transport.mixing import VerticalMixing

pytestmark = pytest.mark.usefixtures("quick_compilation")
STACK = '[sources.stack]\nspecies = "BC"\npoints = [{ lon = 0.25, lat = 0.0, rate = "2 kg s-1" }]\n'
COLUMN = '[observations.column]\nfile = "column.csv"\nspecies = "BC"\noperator = "column"\n'
PARTICLE = 'deposition = { diameter = "0.15 um", density = "1800 kg m-3" }'
DENSITY = SURFACE_PRESSURE / (287.05 * TEMPERATURE)


def one_column(folder, tables, heat_flux=200.0, model="", friction=0.3):
    weather = steady_weather(lat=(-0.25, 0.25), lon=(0.0, 0.5), spacing=0.5)
    weather["hfss"] = (weather["sp"] * 0 + heat_flux).assign_attrs(units="W m-2")
    weather["ust"] = (weather["sp"] * 0 + friction).assign_attrs(units="m s-1")
    column = {"time": hours([3, 6]), "lat": 0.0, "lon": 0.25, "value": 1.0, "error": 1.0, "units": "kg m-2"}
    model += '\nhorizontal_diffusivity = "0 m2 s-1"'
    return write_transport_case(folder, tables + STACK + COLUMN, weather, model, column=column)


def airflow(case):
    return prepare(case).inversion.forward.data.model.air


@pytest.mark.parametrize(
    ("keys", "ageing", "fresh", "aged"),
    [
        ("ageing = true", 1 / 60, 0.0, 0.0),
        ('ageing = { time = "4 h" }\nlifetime = "9 h"\nhydrophilic_lifetime = "2 h"', 1 / 4, 1 / 9, 1 / 2),
        ('ageing = { time = "4 h" }\nhydrophilic_lifetime = "4 h"', 1 / 4, 0.0, 1 / 4),
    ],
)
def test_the_forms_follow_the_matrix_exponential(tmp_path, keys, ageing, fresh, aged):
    setup = prepare(one_column(tmp_path, f"[species.BC]\n{keys}\n", model='mixing = "acm2"')).inversion
    rates = np.array([[-ageing - fresh, 0, 0.8 * 7200], [ageing, -aged, 0.2 * 7200], [0, 0, 0]])  # per hour
    expected = np.array([expm(rates * time)[:2, 2] for time in (3, 6)])
    fields = setup.fields(setup.layout.given)
    area = fields["cell_area"].item()
    np.testing.assert_allclose(setup.forward(setup.layout.given) * area, expected.sum(axis=1), rtol=1e-10)
    np.testing.assert_allclose(fields["BC_hydrophobic_column"][[2, 5], 0, 0] * area, expected[:, 0], rtol=1e-10)


def test_convection_equals_the_dense_matrix_of_acm2():
    shares, exchange = np.array([0.1, 0.15, 0.2, 0.25, 0.3]), np.array([0, 0.7, 1.1, 0.4, 0.2, 0])
    received = np.array([0, 0.15, 0.2, 0.05, 0]) * 3  # thermals reach a fifth of the way into the fourth layer
    flow = np.diag(exchange[1:-1], 1) + np.diag(exchange[1:-1], -1)  # from the column's layer to the row's
    flow[:, 0] += received
    flow += np.diag(np.cumsum(received[::-1])[::-1][1:], 1)
    expected = np.linalg.solve(np.diag(2 * shares + flow.sum(axis=0)) - flow, np.diag(2 * shares))

    plane, series = np.ones((1, 1)), np.tile(exchange[:, None, None], (2, 1, 1, 1))
    local = VerticalMixing(series, 0, np.array([0.4, 0.6]), 2 * plane, 0 * plane, np.append(shares, 1))
    convection = Convection(local, received.sum() * plane, 0.5 * plane)
    for derivative in (jax.jacfwd, jax.jacrev):
        matrix = derivative(lambda tracer: convect(tracer[:, None, None], convection)[:-1, 0, 0])(np.ones(6))[:, :-1]
        np.testing.assert_allclose(matrix, expected, rtol=1e-13)
        np.testing.assert_allclose(matrix.sum(axis=1), 1, rtol=1e-14)
        np.testing.assert_allclose(shares @ matrix, shares, rtol=1e-14)


def test_thermals_take_pleims_share_of_the_mixing_and_none_at_night(tmp_path):
    local = airflow(one_column(tmp_path, "")).exchange[0, :, 1, 1]
    air = airflow(one_column(tmp_path, "", model='mixing = "acm2"'))
    obukhov = -DENSITY * 1004.7 * TEMPERATURE * 0.3**3 / (0.4 * GRAVITY * 200)
    share = 1 / (1 + 0.4 ** (-2 / 3) / 0.72 * (-1000 / obukhov) ** (-1 / 3))
    lifted, reach = air.thermals[0, :, 1, 1]
    assert lifted == pytest.approx(share * local[1])
    np.testing.assert_allclose(air.exchange[0, 1:6, 1, 1], (1 - share) * local[1:6])
    assert reach == pytest.approx(-np.expm1(-1000 * GRAVITY / (287.05 * TEMPERATURE)) / 0.9, rel=2e-3)
    assert not airflow(one_column(tmp_path, "", -20.0, 'mixing = "acm2"')).thermals[:, 0].any()


@pytest.mark.parametrize("heat_flux", [-20.0, 0.0, 200.0])
def test_a_gas_deposits_through_three_resistances(tmp_path, heat_flux):
    keys = 'deposition = { surface_resistance = "30 s m-1", diffusivity = "0.15 cm2 s-1", roughness_length = "0.5 m" }'
    air = airflow(one_column(tmp_path, f"[species.BC]\n{keys}\n", heat_flux))
    per_length = -0.4 * GRAVITY * heat_flux / (DENSITY * 1004.7 * TEMPERATURE * 0.3**3)
    centre = 287.05 * TEMPERATURE / GRAVITY * np.log(1000 / 995) / 2

    def resistivity(height):
        stability = height * per_length
        return (1 + 5 * stability if stability > 0 else (1 - 16 * stability) ** -0.5) / (0.4 * 0.3 * height)

    laminar = 5 * (1.750e-5 / DENSITY / 1.5e-5) ** (2 / 3) / 0.3  # the viscosity at 280 K
    expected = 1 / (quad(resistivity, 0.5, centre + 0.5)[0] + laminar + 30)
    assert air.deposition["BC"][0, 1, 1] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("diameter", "friction", "expected"),
    [
        ("20 um", 0.0, 1000 * 20e-6**2 * GRAVITY * 1.008 / (18 * 1.750e-5)),  # Stokes's law in calm air
        ("0.1 um", 0.3, 1 / (45 + (1.407e-5 / 6.5e-10) ** (2 / 3) / 0.3)),  # Brownian diffusion, 6.5e-10 m2 s-1
    ],
)
def test_particles_settle_if_large_and_diffuse_if_small(tmp_path, diameter, friction, expected):
    tables = f'[species.BC]\ndeposition = {{ diameter = "{diameter}", density = "1000 kg m-3" }}\n'
    air = airflow(one_column(tmp_path, tables, 0.0, friction=friction))
    assert air.deposition["BC"][0, 1, 1] == pytest.approx(expected, rel=0.02)


def test_resistances_remove_what_their_velocity_would(tmp_path):
    case = one_column(tmp_path, f"[species.BC]\n{PARTICLE}\n")
    velocity, by_resistances = float(airflow(case).deposition["BC"][0, 1, 1]), simulate(case)["column"]
    fixed = simulate(one_column(tmp_path, f'[species.BC]\ndeposition_velocity = "{velocity} m s-1"\n'))["column"]
    np.testing.assert_allclose(by_resistances, fixed, rtol=1e-12)
    assert fixed[1] < 1.998 * fixed[0]


def test_each_unknown_has_a_true_tangent_and_adjoint(tmp_path):
    uncertain = "uncertainty = { factor = 2 }"
    tables = f"""[species.BC]
        ageing = {{ time = "5 h" }}
        lifetime = {{ value = "9 h", {uncertain} }}
        hydrophilic_lifetime = {{ value = "3 h", {uncertain} }}
        background = {{ value = "2 ug kg-1", {uncertain} }}
        deposition = {{ surface_resistance = "50 s m-1", diffusivity = "0.1 cm2 s-1", {uncertain} }}
        [sources.other]
        species = "BC"
        points = [{{ lon = 0.25, lat = 0.0, rate = "1 kg s-1", height = "300 m" }}]
        {uncertain}
    """
    setup = prepare(one_column(tmp_path, tables, model='mixing = "acm2"')).inversion
    given, weights = setup.layout.given, np.array([0.3, -1.1])
    jacobian = setup.forward.linearize(given)[1]
    assert len(given) == 5
    for change in np.diag(given):
        tangent = jacobian.apply(change)
        differences = (setup.forward(given + 1e-4 * change) - setup.forward(given - 1e-4 * change)) / 2e-4
        np.testing.assert_allclose(tangent, differences, rtol=1e-6)
        assert jacobian.transpose(weights) @ change == pytest.approx(weights @ tangent, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("keys", "model", "message"),
    [
        (f'{PARTICLE}\ndeposition_velocity = "1 cm s-1"', "", "two ways"),
        ('deposition = { surface_resistance = "9 s m-1" }', "", "diffusivity, or"),
        ('deposition = { diameter = "1 um" }', "", "diameter and density"),
        ('hydrophilic_lifetime = "1 d"', "", "ageing = true"),
        ("ageing = true\n[species.BC_hydrophobic]", "", "rename the species"),
        ("", 'mixing = "acm2"\nvertical_diffusivity = "1 m2 s-1"', "its own vertical_diffusivity"),
    ],
)
def test_contradictions_are_refused(tmp_path, keys, model, message):
    with pytest.raises(InputError, match=message):
        prepare(one_column(tmp_path, f"[species.BC]\n{keys}\n", model=model))

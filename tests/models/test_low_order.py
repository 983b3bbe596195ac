"""The low-order models, against the paper's equations written out again and against reference values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from chemda.chemistry import grs
from chemda.linalg.cellwise import cellwise
from chemda.linalg.eigen import eigen
from chemda.models.interface import integrate
from chemda.models.low_order import ring
from chemda.models.low_order.lorenz import Lorenz95, Lorenz95Chemistry, Lorenz95Tracer

WIND = {"forcing": 8.0, "alpha": 1.0, "beta": 1.0}
TRACER = WIND | {"emission": 1.0, "scavenging": 0.1}
CHEMISTRY = WIND | {"roc_emission": 0.0235, "nox_emission": 0.27, "scavenging": 0.02}
MEANS = {"ROC": 1.175, "NO": 2.17, "NO2": 9.94, "O3": 19.85, "SGN": 1.39}


def after(model, state, parameters, steps):
    return integrate(model, state, parameters, steps, lambda state, record, level: (state, record), None)[0]


def test_winds_and_tracer_follow_the_equations():
    generator, size = np.random.default_rng(0), 13
    alpha, beta, emission = 1.5, 0.8, generator.uniform(size=size)

    def tendency(_, vector):
        x, c = vector[:size], vector[size:]
        flux = [x[m] * (c[m - 1] if x[m] >= 0 else c[m]) for m in range(size)]
        wind = [alpha * (beta * (x[(m + 1) % size] - x[m - 2]) * x[m - 1] - x[m] + 8 / beta) for m in range(size)]
        return [*wind, *(flux[m] - flux[(m + 1) % size] - 0.1 * c[m] + emission[m] for m in range(size))]

    start = np.append(generator.normal(2, 3, size), generator.uniform(5, 15, size))
    expected = solve_ivp(tendency, (0, 0.2), start, rtol=1e-11, atol=1e-11).y[:, -1]
    parameters = TRACER | {"alpha": alpha, "beta": beta, "emission": emission}
    state = after(Lorenz95Tracer(0.0005), {"wind": start[:size], "tracer": start[size:]}, parameters, 400)
    assert_allclose(state["wind"], expected[:size], atol=1e-8)
    assert_allclose(state["tracer"], expected[size:], atol=1e-4)  # the flux has a kink where a wind turns


def test_alpha_rescales_time_and_beta_the_wind():
    wind = np.random.default_rng(1).normal(2, 3, 40)
    usual = after(Lorenz95(0.05), {"wind": wind}, WIND, 10)["wind"]
    scaled = after(Lorenz95(0.05 / 20), {"wind": wind / 4}, WIND | {"alpha": 20.0, "beta": 4.0}, 10)["wind"]
    assert_allclose(4 * scaled, usual, rtol=1e-11)


def test_layers_mix_and_keep_their_budget():
    state = {"wind": np.random.default_rng(2).normal(2, 3, 40), "tracer": np.zeros((3, 40))}
    means = after(Lorenz95Tracer(0.01), state, TRACER | {"mixing": 0.7, "shear": 0.3}, 100)["tracer"].mean(axis=1)
    rates = 0.7 * np.array([[-1, 1, 0], [1, -2, 1], [0, 1, -1]]) - 0.1 * np.eye(3)
    expected = solve_ivp(lambda _, c: rates @ c + [1, 0, 0], (0, 1), np.zeros(3), rtol=1e-11, atol=1e-13).y[:, -1]
    assert_allclose(means, expected, rtol=1e-7)


@pytest.mark.parametrize("shape", [(1, 1, 4), (20, 2, 40), (3, 6, 13), (2, 1, 1001)])
def test_the_ring_kernel_equals_its_plain_form(shape):
    generator = np.random.default_rng(3)
    settings = generator.uniform(0.2, 1, (shape[0], 1, 6)) * [1, 1, 1, 1, 1, 0.05]
    arrays = 3 * generator.normal(size=shape), generator.normal(size=shape), settings
    assert_allclose(ring.STEP(*arrays), ring.STEP.plain(*arrays), atol=1e-13)


@pytest.mark.parametrize("size", [1, 2, 7, 20, 33, 101])
def test_eigenvectors_of_awkward_matrices(size):
    generator = np.random.default_rng(4)
    factor = generator.normal(size=(size, size))
    graded = factor * np.logspace(0, -12, size)
    matrices = np.array(
        [
            factor + factor.T,
            np.zeros((size, size)),
            np.eye(size),
            np.ones((size, size)),
            graded @ graded.T,
            1e200 * np.outer(factor[0], factor[0]),
            1e-200 * factor @ factor.T,
        ]
    )
    values, vectors = map(np.asarray, eigen(np.concatenate([np.full((1, size, size), np.nan), matrices])))
    assert np.isnan(values[0]).any()
    for matrix, value, vector in zip(matrices, values[1:], vectors[1:], strict=True):
        tolerance = 1e-13 * size * abs(matrix).max()
        assert_allclose(value, np.linalg.eigvalsh(matrix), atol=tolerance, rtol=0)
        assert_allclose(vector.T * value @ vector, matrix, atol=tolerance, rtol=0)
        assert_allclose(vector @ vector.T, np.eye(size), atol=1e-13)


@pytest.mark.parametrize("steady", [True, False])
def test_the_box_run_meets_its_reference(steady):
    hour = grs.Hour(steady, tolerance=1e-8)
    cell, course = [2.0, 10.0, 20.0, 1.0, 0.0][: len(hour.species)], {}
    advance = jax.jit(lambda cell, time: cellwise(hour, *cell, 1.2, grs.photolysis(time), grs.photolysis(time + 1)))
    for time in range(48):
        cell = advance(cell, time)
        course[time + 1] = np.array(cell[:4])
    assert_allclose(course[12], [5.80263, 6.18797, 24.14604, 1.00940], rtol=1e-4)
    assert_allclose(course[36], [5.72745, 6.24558, 24.69074, 1.02697], rtol=1e-4)
    assert_allclose(course[48], [0, 11.96488, 19.23978, 1.03512], rtol=1e-4, atol=1e-5)


def test_the_radical_pool_is_in_balance_even_without_nox():
    no, no2, production = np.array([2.0, 1e4, 0, 0]), np.array([10.0, 0, 0, 0]), np.array([1e-3, 1e-9, 1e-3, 0])
    pool = grs.steady_pool(no, no2, production)
    assert_allclose(pool * (12.3 * no + 0.24 * no2 + 10.2 * pool), production, rtol=1e-13)


@pytest.mark.parametrize("hour", [grs.Hour(), grs.Hour(False), grs.Hour(tolerance=1e-4)], ids=str)
def test_compiled_chemistry_equals_its_plain_form(hour):
    generator = np.random.default_rng(5)
    fields = [*generator.uniform(0, 20, (len(hour.species) + 1, 3, 17)), 0.2, 0.4]
    assert_allclose(cellwise(hour, *fields), cellwise(hour, *fields, compiled=False), rtol=1e-8, atol=1e-12)


def test_a_huge_amount_of_no_survives_sunrise():
    def ozone(no):
        cell = [no, 10.0, 20.0, 1.0]
        for time in range(4, 8):
            cell = cellwise(grs.Hour(), *cell, 1.2, grs.photolysis(time), grs.photolysis(time + 1))
        return cell[2], cell

    slope, cell = jax.grad(ozone, has_aux=True)(2e4)
    assert np.isfinite(slope)
    assert cell[0] + cell[1] + cell[3] == pytest.approx(2e4 + 11, rel=1e-3)


@pytest.mark.parametrize("steady", [True, False])
def test_means_over_a_thousand_days(steady):
    model = Lorenz95Chemistry(grs.Hour(steady))
    state = {name: np.full(40, 1.0) for name in ("ROC", *model.chemistry.species)}
    state["wind"] = np.random.default_rng(6).normal(2, 3, 40)

    def add(state, sums, level):
        return state, {name: total + (level > 24 * 400) * state[name].mean() for name, total in sums.items()}

    sums = integrate(model, state, CHEMISTRY, 24 * 1400, add, dict.fromkeys(MEANS, 0.0))[1]
    assert_allclose([sums[name] / 24_000 for name in MEANS], list(MEANS.values()), rtol=0.02)


@pytest.mark.parametrize(
    ("model", "parameters", "species"),
    [
        (Lorenz95(), WIND, {}),
        (Lorenz95Tracer(), TRACER, {"tracer": 10.0}),
        (Lorenz95Chemistry(grs.Hour()), CHEMISTRY, MEANS),
    ],
    ids=["l95", "l95-t", "l95-grs"],
)
def test_tangent_and_adjoint_for_each_variable(model, parameters, species):
    generator = np.random.default_rng(7)
    state = {"wind": generator.normal(2, 3, 8)} | {
        name: mean * generator.uniform(0.5, 1.5, 8) for name, mean in species.items()
    }
    point = state | parameters

    @jax.jit
    def step(point):
        moved = model.step({name: point[name] for name in state}, point, jnp.asarray(9 / 120))
        return jnp.concatenate(list(moved.values()))

    tangent = jax.jit(lambda direction: jax.jvp(step, (point,), (direction,))[1])
    weights = generator.normal(size=8 * len(state))
    gradient = jax.jit(jax.grad(lambda point: weights @ step(point)))(point)
    for name in point:
        direction = {
            key: (key == name) * value * generator.normal(size=np.shape(value)) for key, value in point.items()
        }
        ahead, behind = (step({key: point[key] + sign * 1e-5 * direction[key] for key in point}) for sign in (1, -1))
        assert_allclose(tangent(direction), (ahead - behind) / 2e-5, rtol=1e-5, atol=1e-8)
        assert_allclose(weights @ tangent(direction), np.sum(gradient[name] * direction[name]), rtol=1e-11)

"""Monotone advection: its bounds, its conservation, its order and its derivatives."""

import jax
import numpy as np
import pytest
from builders import hours, write_transport_case

from chemda.case.preparation import prepare
from chemda.models.monotone.sweeps import SweepAir, plain_sweep, sweep
from chemda.models.transport.model import Parameters, Tracer, Transport
from chemda.studies.synthetic import weather

pytestmark = pytest.mark.usefixtures("quick_compilation")
INSIDE = (slice(-1), slice(1, -1), slice(1, -1))


def line(flux, exchange=0.0, mass=1.0):
    """Cells in a row, with an outside one at each end."""
    mass = np.pad(np.broadcast_to(mass, len(flux) - 2), 1, constant_values=np.inf)
    inner = np.isfinite(mass + np.roll(mass, 1))
    return SweepAir(np.append(0.0, flux[1:]), exchange * inner, mass, 1)


def test_any_stable_flow_keeps_each_cell_within_its_neighbours():
    generator, count = np.random.default_rng(0), 20_001
    mass, flux = generator.uniform(1, 3, count - 2), generator.uniform(-0.95, 0.95, count)
    leaving = np.maximum(np.roll(flux, -1), 0) - np.minimum(flux, 0)
    air = line(flux, 0.02, np.maximum(mass, leaving[1:-1] + 0.05))
    tracer = generator.random(count) ** 8 * (generator.random(count) > 0.2)
    near, after = np.array([np.roll(tracer, shift) for shift in (-1, 0, 1)]), sweep(tracer, air)
    assert np.all((after >= near.min(axis=0)) & (after <= near.max(axis=0)))


def test_a_smooth_front_converges_at_third_order():
    def error(count):
        place = (np.arange(count) + 0.5) / count

        def front(centre):  # the cells' means of a hyperbolic tangent
            return np.diff(np.log(np.cosh(12 * (np.append(place, place[-1] + 1 / count) - centre)))) * count / 12

        air = line(np.full(count, 0.4))
        end = jax.lax.fori_loop(0, count // 4, lambda _, tracer: sweep(tracer, air), front(0.45))
        return np.abs(end - front(0.55))[count // 4 : -count // 4].max()

    assert np.log2(error(200) / error(400)) > 2.8


def test_the_kernel_and_its_derivatives_equal_the_plain_form():
    generator, count = np.random.default_rng(1), 203
    air = line(generator.uniform(-0.4, 0.4, count), 0.05, generator.uniform(1, 2, count - 2))
    tracer, change, weights = generator.normal(size=(3, count))

    def derivatives(function):
        value, tangent = jax.linearize(lambda tracer: function(tracer, air), tracer)
        return value, tangent(change), jax.linear_transpose(tangent, tracer)(weights)[0]

    compiled, plain = (jax.jit(derivatives, static_argnums=0)(function) for function in (sweep, plain_sweep))
    np.testing.assert_allclose(compiled, plain, atol=1e-13)


def test_over_mountains_mass_and_a_uniform_ratio_are_kept_and_nothing_goes_negative(tmp_path):
    air = weather(hours([0, 1.25, 2.5]), np.linspace(30, 38, 17), np.linspace(10, 20, 21))
    case = write_transport_case(tmp_path, "[species.X]", air, 'advection = "monotone"\nlayers = 12', 1)
    setup = prepare(case).inversion
    model, steps = setup.forward.data.model, setup.description["steps"]

    @jax.jit
    def run(model, tracer, outside):
        parameters = Parameters({"X": Tracer(boundary=outside)}, {})
        return jax.lax.fori_loop(
            0, steps, lambda level, state: model.step(state, parameters, level * model.time_step), {"X": tracer}
        )["X"][INSIDE]

    def mass(tracer, time):
        return float(np.sum(np.diff(model.air.below)[:, None, None] * model.column_mass(time)[1:-1, 1:-1] * tracer))

    start = np.zeros(model.shape)
    start[:2, 8:10, 8:11] = 1.0
    end = run(model, start, 0.0)
    assert mass(end, 3600.0) == pytest.approx(mass(start[INSIDE], 0.0), rel=1e-10)
    assert 0 <= end.min() < end.max() <= 1
    np.testing.assert_allclose(run(model, np.full(model.shape, 3.0), 3.0), 3.0, rtol=1e-13)
    linear = run(Transport(**vars(model)), start, 0.0)
    assert linear.min() < -1e-3
    assert np.abs(end - linear).sum() < 0.15 * np.abs(linear).sum()

"""Every compiled linear map against its plain JAX form, and against its own transpose."""

from dataclasses import make_dataclass

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

from chemda.linalg import kernels
from chemda.models.transport import acm2 as convection
from chemda.models.transport import mixing
from chemda.models.transport.advection import Horizontal, Vertical, advect_horizontally, advect_vertically
from chemda.models.transport.loss_and_inflow import linear_renewal
from chemda.models.transport.spreading import spread
from chemda.trees import tree_of_fields

NAMES = ["eastward first", "northward first", "vertical", "mixing", "spreading", "renewal", "renewal with a product"]
NAMES += ["convection"]


def example(name, size):
    """A map, values for it, and its coefficients."""
    generator, (layers, rows, columns) = np.random.default_rng(0), size
    shape = (layers + 1, rows + 2, columns + 2)

    def on_faces(*faces):
        flux = np.zeros((3, *shape))
        flux[:, *faces] = 0.05 * generator.normal(size=flux[:, *faces].shape)
        return flux

    inner = slice(1, -1)
    tracer, plane, weights = generator.random(shape), 1 + generator.random((rows, columns)), np.array([0.3, 0.7])
    mass, small = np.pad(plane, 1, constant_values=np.inf), np.pad(1e-3 * plane, 1)
    below = np.linspace(0, 1, layers + 1) ** 1.3
    winds = on_faces(slice(-1), inner, slice(1, None)), on_faces(slice(-1), slice(1, None), inner)
    horizontal = Horizontal(*winds, 1, weights, mass, 0.01 * generator.random((2, *mass.shape)), 0)
    vertical = Vertical(on_faces(slice(1, None), inner, inner) / layers**2, 1, weights, mass, small, below)
    shares, exchange = np.append(np.diff(below), 1), 100 * np.abs(on_faces(inner, inner, inner))
    numbers = generator.random((layers + 1, 1, 2))
    local, reach = mixing.VerticalMixing(exchange, 1, weights, 1 + small, small, shares), np.pad(plane - 1, 1)
    thermals = convection.Convection(local, np.pad(plane, 1), below[1] + 0.01 + (0.99 - below[1]) * reach)
    return {
        "eastward first": (advect_horizontally, tracer, horizontal),
        "northward first": (advect_horizontally, tracer, horizontal._replace(reverse=1)),
        "vertical": (advect_vertically, tracer, vertical),
        "mixing": (mixing.solve, tracer, local),
        "convection": (convection.solve, tracer, thermals),
        "spreading": (spread, (tracer, small), generator.random(shape)[:layers]),
        "renewal": (linear_renewal, (tracer, numbers), (0.9, None)),
        "renewal with a product": (linear_renewal, (tracer, numbers), (0.9, generator.random(shape))),
    }[name]


def flat(tree):
    return np.asarray(ravel_pytree(tree)[0])


@pytest.mark.parametrize("size", [(1, 1, 1), (5, 7, 14)])
@pytest.mark.parametrize("name", NAMES)
def test_kernel_and_transpose_equal_the_plain_form(name, size):
    rule, values, coefficients = example(name, size)
    for direction in (rule, rule.transposed()):
        expected = jax.jit(direction.reference)(values, coefficients)
        np.testing.assert_allclose(flat(direction(values, coefficients)), flat(expected), rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("name", NAMES)
def test_helper_threads_change_nothing(name):
    rule, values, coefficients = example(name, (12, 40, 43))
    alone = flat(rule(values, coefficients))
    with kernels.team(3):
        for _ in range(20):
            np.testing.assert_array_equal(flat(rule(values, coefficients)), alone)


def test_a_kernel_can_be_mapped_over_a_batch():
    rule, tracer, flow = example("vertical", (3, 4, 5))
    batch = np.stack([tracer, tracer**2])
    mapped = jax.vmap(rule, in_axes=(0, None))(batch, flow)
    np.testing.assert_array_equal(mapped, [rule(member, flow) for member in batch])


def test_the_derivative_by_the_winds_matches_finite_differences():
    rule, tracer, flow = example("eastward first", (2, 4, 5))

    def energy(speed):
        return (rule(tracer, flow._replace(eastward=speed * flow.eastward)) ** 2).sum()

    np.testing.assert_allclose(jax.grad(energy)(1.0), (energy(1 + 1e-5) - energy(1 - 1e-5)) / 2e-5, rtol=1e-6)


def test_classes_with_the_same_fields_never_share_a_program():
    kinds = [tree_of_fields(make_dataclass("Twin", ["value"], namespace={"number": number})) for number in range(40)]
    number_of = jax.jit(lambda twin: 0 * twin.value + twin.number)
    assert [number_of(kind(1.0)) for kind in kinds * 3] == list(range(40)) * 3
    assert jax.tree.structure(kinds[0](1.0)) != jax.tree.structure(kinds[1](1.0))

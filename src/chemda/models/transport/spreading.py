"""Adding a horizontal field to the lowest layers, in place. XLA would copy the whole tracer to do it."""

from jax import Array

from chemda.linalg import kernels
from chemda.linalg.kernels import argument
from chemda.linalg.linear_map import LinearMap


def _reference(fields: tuple[Array, Array], profile: Array) -> tuple[Array, Array]:
    tracer, amount = fields
    return tracer.at[: len(profile)].add(profile * amount), amount


def _add_to_layers(frame: int, start: int, stop: int) -> None:
    tracer, amount, profile = argument(frame, 0)[0], argument(frame, 1)[0, 0], argument(frame, 2)[0]
    for layer in range(start, stop):
        values, shares = tracer[layer], profile[layer]
        for cell in range(len(amount)):
            values[cell] += shares[cell] * amount[cell]


def _sum_over_layers(frame: int, start: int, stop: int) -> None:
    amount, tracer, profile = argument(frame, 0)[0, 0, start:stop], argument(frame, 1)[0], argument(frame, 2)[0]
    for layer in range(len(profile)):
        values, shares = tracer[layer, start:stop], profile[layer, start:stop]
        for cell in range(len(amount)):
            amount[cell] += shares[cell] * values[cell]


def _spread(fields: tuple[Array, Array], profile: Array) -> tuple[Array, Array]:
    tracer, amount = fields
    return kernels.call(_add_to_layers, len(profile), tracer, amount, profile)[0], amount


def _collect(fields: tuple[Array, Array], profile: Array) -> tuple[Array, Array]:
    tracer, amount = fields
    amount, tracer = kernels.call(_sum_over_layers, amount.size, amount, tracer, profile, written=2)
    return tracer, amount


spread = LinearMap(_spread, _collect, _reference)
"""`spread((tracer, amount), profile)` adds profile × amount to the tracer, and passes the amount on."""

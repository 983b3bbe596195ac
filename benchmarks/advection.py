"""Advection beside PyMPDATA: time per cell and step, and the error of a cone after one revolution."""

import jax
import numpy as np
from PyMPDATA import Options, ScalarField, Solver, Stepper, VectorField
from PyMPDATA.boundary_conditions import Periodic
from timing import take_turns, verdict

from chemda.linalg import kernels
from chemda.models.transport.airflow import Airflow, padded
from chemda.models.transport.model import Transport

LAYERS, SIDE = 42, 80
STEPS = 600  # in a revolution; the largest Courant number is then 0.42 along each axis
TIMED_STEPS = 200
TARGET = 3.0

CENTRES = np.arange(SIDE) - (SIDE - 1) / 2
CONE = np.maximum(1 - np.hypot(CENTRES - 20, CENTRES[:, None]) / 12, 0) * np.ones((LAYERS, 1, 1))
EASTWARD = np.broadcast_to(-2 * np.pi / STEPS * CENTRES[:, None], (LAYERS, SIDE, SIDE + 1))
NORTHWARD = np.broadcast_to(2 * np.pi / STEPS * CENTRES, (LAYERS, SIDE + 1, SIDE))


def peer():
    options, edges = Options(n_iters=2), (Periodic(),) * 3
    winds = (np.zeros((LAYERS + 1, SIDE, SIDE)), NORTHWARD.copy(), EASTWARD.copy())
    solver = Solver(
        Stepper(options=options, grid=CONE.shape, n_threads=2),
        ScalarField(CONE.copy(), options.n_halo, edges),
        VectorField(winds, options.n_halo, edges),
    )

    def advance(steps):
        solver.advance(steps)
        return solver.advectee.get()

    return advance


def ours():
    """The model's own step of advection, on a flat grid. It interpolates the winds and tracks the air's mass."""
    shape = (2, LAYERS + 1, SIDE + 2, SIDE + 2)
    eastward, northward, upward = np.zeros((3, *shape))
    eastward[:, :-1, 1:-1, 1:], northward[:, :-1, 1:, 1:-1] = EASTWARD, NORTHWARD
    mass, below = np.ones((2, *shape[2:])), np.linspace(0, 1, LAYERS + 1)
    air = Airflow(1.0, np.array([0.0, STEPS]), eastward, northward, upward, upward, mass, mass, 0 * mass, below)
    model, start = jax.device_put((Transport(air, {}, {}, 1.0), padded(np.pad(CONE, ((0, 1), (0, 0), (0, 0))))))

    @jax.jit
    def run(model, tracer, steps):
        return jax.lax.fori_loop(0, steps, lambda step, tracer: model.advect(tracer, 1.0 * step), tracer)

    def advance(steps):
        with kernels.team(2):
            return np.asarray(run(model, start, steps))[:-1, 1:-1, 1:-1]

    return advance


def main():
    print(f"Advection on {SIDE} x {SIDE} x {LAYERS} cells in float64 (PyMPDATA takes minutes to compile)", flush=True)
    schemes = {"chemda": ours(), "PyMPDATA": peer()}
    cones = {name: advance(STEPS).copy() for name, advance in schemes.items()}
    seconds = take_turns({name: lambda advance=advance: advance(TIMED_STEPS) for name, advance in schemes.items()})
    print(f"  {'':10}{'ns/cell/step':>14}{'L2 error':>10}{'peak':>8}{'minimum':>9}")
    for name, cone in cones.items():
        error = np.linalg.norm(cone - CONE) / np.linalg.norm(CONE)
        speed = seconds[name] / TIMED_STEPS / CONE.size * 1e9
        print(f"  {name:10}{speed:14.1f}{error:10.3f}{cone.max() / CONE.max():8.2f}{cone.min():9.3f}")
    ratio = seconds["PyMPDATA"] / seconds["chemda"]
    print(f"  {ratio:.1f} times faster; the target of {TARGET:g} is {verdict(ratio >= TARGET)}")
    return ratio >= TARGET

"""Advection on the globe: the errors of two standard flows, and the time of a step in the synthetic circulation."""

import tempfile
from pathlib import Path

import jax
import numpy as np
import sphere_flows
from circulation_files import write_circulation
from timing import take_turns, verdict

from chemda.case.kinds.transport.schema import TransportModelTable
from chemda.case.kinds.transport.weather import atmosphere_of
from chemda.io.cropping import Window
from chemda.linalg import kernels
from chemda.models.monotone.advection import Monotone
from chemda.models.transport.airflow import airflow_of
from chemda.models.transport.model import Transport
from chemda.notes import Notes

KINDS = {"linear": Transport, "monotone": Monotone}
MASS_TARGET = 1e-12
START, STEP, STEPS = np.datetime64("2006-08-01", "ns"), 1800.0, 96


def standard_flows():
    print("| Flow | Advection | Grid | Step, s | l1 | l2 | l∞ | Lowest value | Change of mass |")
    print("|---" * 9 + "|")
    worst = 0.0
    for flow in ("rotation", "deformation"):
        for name, kind in KINDS.items():
            for spacing in ((4, 5), (2, 2.5), (1, 1.25)):
                errors = sphere_flows.errors_of(flow, kind, spacing)
                grid = f"{spacing[0]}° × {spacing[1]}°"
                norms = " | ".join(f"{value:.3f}" for value in errors[:4])
                print(f"| {flow} | {name} | {grid} | {errors.step:.0f} | {norms} | {errors.mass:.0e} |")
                worst = max(worst, abs(errors.mass))
    return worst


def speed():
    with tempfile.TemporaryDirectory() as folder:
        write_circulation(folder, START, 48)
        given = {"kind": "transport", "meteorology": "*.nc", "layers": 23}
        table = TransportModelTable.model_validate(given, context={"folder": Path(folder), "inputs": {}})
        air = airflow_of(atmosphere_of(table, Window(START, START + np.timedelta64(48, "h")), Notes()))
    tracer = np.random.default_rng(0).uniform(1, 2, air.upward.shape[1:])

    @jax.jit
    def run(model, tracer):
        return jax.lax.scan(lambda now, time: (model.advect(now, time), None), tracer, STEP * np.arange(STEPS))[0]

    def timed(kind):
        with kernels.team(kernels.threads_for(tracer.size)):
            return run(kind(air, {}, {}, STEP), tracer).block_until_ready()

    seconds = take_turns({name: lambda kind=kind: timed(kind) for name, kind in KINDS.items()}, turns=5)
    steps = ", ".join(f"{1e3 * value / STEPS:.2f} ms {name}" for name, value in seconds.items())
    print(f"\nAt 4° × 5° on 23 layers the winds allow {air.stable_step:.0f} s. A step of advection takes {steps}.")


def main():
    worst = standard_flows()
    speed()
    print(f"Mass is conserved to {worst:.0e}; the target is {MASS_TARGET:.0e}: {verdict(worst < MASS_TARGET)}")
    return worst < MASS_TARGET

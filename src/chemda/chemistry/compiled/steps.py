"""One Rosenbrock step, its tangent and its adjoint (as in Sandu et al. 2003), for mass-action kinetics.

With S the stoichiometry and P(y) the products of reactants, a stage's slope u at the point Y obeys

    u / (h γ) = S ρ + emissions + Σ correction × u / h,   ρ = k(stage) P(Y) + k P′(y) u + h × drift × k̇ P(y).

So the tangent and the adjoint both follow from the derivatives of ρ, which `_partials` gives.
"""

from chemda.chemistry.compiled.pointers import Pointer, after
from chemda.chemistry.compiled.tables import ARGUMENT, CORRECTION, DRIFT, SOLUTION, TIME
from chemda.chemistry.compiled.work import (
    Work,
    add,
    add_earlier,
    add_product,
    apart,
    constant,
    copy,
    factorise,
    fill,
    reactants,
    solve,
    stage_point,
    vector,
    weight,
)
from chemda.linalg.kernels import inlined
from chemda.linalg.lanes import Lanes, full, where

_Triple = tuple[Lanes, Lanes, Lanes]


@inlined
def _finish_stage(work: Work, inputs: Pointer, record: Pointer, stage: int, length: Lanes) -> None:
    slope = vector(work, record, stage + 1)
    copy(slope, after(inputs, work.species), work.species)
    slope[work.species] = full(0.0)
    add_product(slope, work.changes, work.rates, 0)
    add_earlier(work, slope, record, stage, CORRECTION, 1.0 / length)
    solve(work, slope, 0)


@apart
def combine(work: Work, target: Pointer, record: Pointer, kind: int) -> None:
    fill(target, work.species, 0.0)
    for stage in range(work.stages):
        factor = weight(work, stage, kind, 0)
        if factor != 0:
            add(target, full(factor), vector(work, record, stage + 1), work.species)


@apart
def forward(work: Work, record: Pointer, time: Lanes, length: Lanes) -> None:
    """Fill in the slopes of a record that holds its first state."""
    factorise(work, record, time, length)
    for stage in range(work.stages):
        later, drift = time + length * weight(work, stage, TIME, 0), length * weight(work, stage, DRIFT, 0)
        stage_point(work, work.point, record, stage)
        for reaction in range(work.reactions):
            one, two, three = reactants(work, work.point, reaction)
            value = constant(work, work.inputs, reaction, later)[0]
            work.rates[reaction] = value * one * two * three + drift * work.drifts[reaction]
        _finish_stage(work, work.inputs, record, stage, length)


@inlined
def _partials(
    work: Work, record: Pointer, stage: int, reaction: int, time: Lanes, later: Lanes, drift: Lanes
) -> tuple[_Triple, _Triple, _Triple]:
    """Return the derivatives of one reaction's ρ: by its reactants in Y, by those in y, and by k(stage), k and k̇."""
    value, slope = constant(work, work.inputs, reaction, time)
    staged, slope = constant(work, work.inputs, reaction, later)[0], slope * drift
    p1, p2, p3 = reactants(work, work.point, reaction)
    y1, y2, y3 = reactants(work, record, reaction)
    u1, u2, u3 = reactants(work, vector(work, record, stage + 1), reaction)
    pair, cross = y2 * y3, u2 * y3 + y2 * u3
    mixed, first = slope * y1 + value * u1, value * y1
    return (
        (staged * p3 * p2, staged * p3 * p1, staged * p1 * p2),
        (slope * pair + value * cross, mixed * y3 + first * u3, mixed * y2 + first * u2),
        (p1 * p2 * p3, u1 * pair + y1 * cross, drift * y1 * pair),
    )


@inlined
def _dot(left: _Triple, right: _Triple) -> Lanes:
    return left[0] * right[0] + left[1] * right[1] + left[2] * right[2]


@apart
def tangent(work: Work, record: Pointer, time: Lanes, length: Lanes, accepted: Lanes) -> None:
    """Carry the first vector of `step_change` through the step that `forward` has just taken."""
    change = work.step_change
    for stage in range(work.stages):
        later, drift = time + length * weight(work, stage, TIME, 0), length * weight(work, stage, DRIFT, 0)
        stage_point(work, work.point, record, stage)
        stage_point(work, work.point_change, change, stage)
        for reaction in range(work.reactions):
            by_point, by_state, by_constants = _partials(work, record, stage, reaction, time, later, drift)
            value, slope = constant(work, work.direction, reaction, time)
            work.rates[reaction] = (
                _dot(by_point, reactants(work, work.point_change, reaction))
                + _dot(by_state, reactants(work, change, reaction))
                + _dot(by_constants, (constant(work, work.direction, reaction, later)[0], value, slope))
            )
        _finish_stage(work, work.direction, change, stage, length)
    combine(work, work.point_change, change, SOLUTION)
    for index in range(work.species):
        change[index] = change[index] + where(accepted > 0.0, work.point_change[index], 0.0)


@inlined
def _scatter(work: Work, target: Pointer, reaction: int, factor: Lanes, partials: _Triple) -> None:
    one, two, three = work.reactants[3 * reaction], work.reactants[3 * reaction + 1], work.reactants[3 * reaction + 2]
    target[one] = target[one] + factor * partials[0]
    if two < work.species:
        target[two] = target[two] + factor * partials[1]
        if three < work.species:
            target[three] = target[three] + factor * partials[2]


@apart
def adjoint(work: Work, record: Pointer, time: Lanes, length: Lanes, accepted: Lanes) -> None:
    """Carry the first vector of `step_change` back through a recorded step, and add to `direction`."""
    change, gradient, count = work.step_change, work.direction, work.species
    factorise(work, record, time, length)
    for stage in range(work.stages):
        slope, factor = vector(work, change, stage + 1), accepted * weight(work, stage, SOLUTION, 0)
        for index in range(count):
            slope[index] = factor * change[index]
    for stage in range(work.stages - 1, -1, -1):
        later, drift = time + length * weight(work, stage, TIME, 0), length * weight(work, stage, DRIFT, 0)
        right = vector(work, change, stage + 1)
        solve(work, right, 1)
        add(after(gradient, count), full(1.0), right, count)
        fill(work.rates, work.reactions, 0.0)
        add_product(work.rates, work.changes, right, 1)
        stage_point(work, work.point, record, stage)
        fill(work.point_change, count + 1, 0.0)
        for reaction in range(work.reactions):
            by_point, by_state, by_constants = _partials(work, record, stage, reaction, time, later, drift)
            factor = work.rates[reaction]
            _scatter(work, work.point_change, reaction, factor, by_point)
            _scatter(work, change, reaction, factor, by_state)
            staged, value, slope_part = factor * by_constants[0], factor * by_constants[1], factor * by_constants[2]
            for row in range(work.terms[reaction], work.terms[reaction + 1]):
                gradient[row] = gradient[row] + staged + value
                staged, value, slope_part = staged * later, value * time + slope_part, slope_part * time
        add(change, full(1.0), work.point_change, count)
        for earlier in range(stage):
            target = vector(work, change, earlier + 1)
            add(target, weight(work, stage, CORRECTION, earlier) / length, right, count)
            share = weight(work, stage, ARGUMENT, earlier)
            if share != 0:
                add(target, full(share), work.point_change, count)

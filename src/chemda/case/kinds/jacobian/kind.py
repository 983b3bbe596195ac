"""The `jacobian` kind: observations respond to sources through matrices from another model."""

from dataclasses import replace
from functools import partial

import numpy as np

from chemda.assimilation import InverseProblem, Layout, with_corrections
from chemda.case.kinds import Kind
from chemda.case.kinds.jacobian.matrices import fill, labels_of_matrix, matrices_by_set, source_of
from chemda.case.kinds.jacobian.positions import position_of, screen_for_boxes
from chemda.case.kinds.jacobian.schema import JacobianCase
from chemda.case.memory import require_memory
from chemda.case.observations.pipeline import SingleValues, note_duplicates, single_values
from chemda.case.observations.screening import Screening
from chemda.errors import InputError, located
from chemda.io.observations import read_observations
from chemda.methods.forward import MatrixForward
from chemda.notes import Notes


def build(case: JacobianCase, notes: Notes) -> InverseProblem:
    observed = {name: _observed(case, name, notes) for name in case.observations}
    _require_one_window(case, list(observed.values()), notes)
    sources, matrices, labels = [], {}, {}
    for name, source in case.sources.items():
        with located(f"sources.{name}"):
            matrices[name] = matrices_by_set(source, list(case.observations), name, notes)
            labels[name] = labels_of_matrix(next(iter(matrices[name].values())))
            sources.append(source_of(name, source, labels[name]))

    layout = Layout(sources, [], [one.group for one in observed.values()])
    shape = len(layout.observed), len(layout.given)
    require_memory(1.2 * shape[0] * shape[1], "the Jacobian", "Use fewer unknowns or observations.")
    response, constant = np.zeros(shape), np.zeros(shape[0])
    for name, one in observed.items():
        rows = layout.rows[name]
        for estimate in (source.estimate for source in sources if name in matrices[source.estimate.name]):
            with located(f"sources.{estimate.name}.jacobian"):
                into, matrix = response[rows, layout.columns[estimate.name]], matrices[estimate.name][name]
                constant[rows] += fill(into, matrix, labels[estimate.name], estimate, one, notes)
        if "time" not in one.group.data:  # equal values may then be a coincidence, unless their responses agree too
            mark = np.einsum("ij,j->i", response[rows], np.random.default_rng(0).normal(size=shape[1])) + constant[rows]
            note_duplicates(name, one.members.assign(response=("observation", mark)), notes)

    method = case.method.method(inversion=True)
    if method.kind == "ienks" and method.localisation:
        notes.warn(
            "Local iterations do not converge where an observation may see every source, so the IEnKS stopped after "
            "its first step, which is the LETKF. Remove method.localisation to let it iterate."
        )
        method = replace(method, kind="letkf")
    cells = sum(source.estimate.given.size for source in sources)
    return InverseProblem(
        layout=layout,
        description={"kind": "jacobian", "text": f"Jacobian, with {cells:,} source values", "cells": cells, "steps": 1},
        method=method,
        forward=with_corrections(MatrixForward(response, constant), layout),
    )


def _observed(case: JacobianCase, name: str, notes: Notes) -> SingleValues:
    table = case.observations[name]
    with located(f"observations.{name}"):
        data, rejected = read_observations(table.file, notes, **table.reading)
        if "retrieval" in data.attrs:
            raise InputError("a Jacobian follows the rows of a table or a variable, not the pixels of a swath")
        screening = Screening(data, rejected)
        screen_for_boxes(name, table, screening, notes)
        return single_values(name, table, screening, partial(position_of, case), notes)


def _require_one_window(case: JacobianCase, sets: list[SingleValues], notes: Notes) -> None:
    """Refuse a window that does not span the case, and warn where start and end might be taken to select rows."""
    times = [one.members["time"].dropna("observation").values for one in sets if "time" in one.members]
    ends = np.concatenate(
        [np.array([one for one in (case.start, case.end) if one is not None], "datetime64[ns]"), *times]
    )
    given = [(case.start, np.min), (case.end, np.max)]
    if any(time is not None and (len(times) < len(sets) or time != extreme(ends)) for time, extreme in given):
        notes.warn("The jacobian model uses every row of its observations; start and end have no effect on that.")
    if case.method.window and len(ends) and np.ptp(ends) / np.timedelta64(1, "s") > case.method.window:
        raise InputError(
            "method.window: a Jacobian has no state to carry from one window to the next, and solves all its rows "
            "together; lengthen the window to span the case, or remove it"
        )


KINDS = {"jacobian": Kind(JacobianCase, build, frozenset({"runs", "windows", "sources", "records", "inversion"}))}

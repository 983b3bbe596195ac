"""The `coupled` kind: an idealised troposphere and stratosphere, with chemistry."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from chemda.assimilation import Layout
from chemda.case.kinds import Kind
from chemda.case.kinds.coupled import networks
from chemda.case.kinds.coupled.assembly import Physics
from chemda.case.kinds.coupled.errors import background_errors
from chemda.case.kinds.coupled.forecasts import Forecaster
from chemda.case.kinds.coupled.model import CoupledModel, time_after
from chemda.case.kinds.coupled.nature import nature_of
from chemda.case.kinds.coupled.schema import CoupledCase
from chemda.case.kinds.coupled.variables import CoupledVariables
from chemda.case.kinds.coupled.windows import Network
from chemda.case.refusals import Ability
from chemda.errors import InputError, located
from chemda.models.coupled.core import Core, library
from chemda.notes import Notes
from chemda.tables import Json


def build(case: CoupledCase, notes: Notes, trial: bool = False) -> CoupledModel:
    """Spin the model up, and observe any truth. A `trial` has no spin-up, and one window of the truth."""
    library()
    with located("chemistry"):
        physics = Physics.of(case, case.chemistry, notes)
    model, core, method = physics.model, physics.core, case.method.method()
    tables = networks.screened(case, core, species := (*model.tracers, *model.staying), notes)
    # Bad keys are refused before the spin-up, which may be long.
    background_errors(case, physics, dict.fromkeys(model.tracers, np.ones((1, 1, 1))), notes)
    nature = nature_of(case, physics, notes, spin_up=not trial)
    if nature.truth:
        true = nature.truth.runner.model
        for table in case.observations.values():
            if table.quantity in set(species) - {*true.tracers, *true.staying}:
                raise InputError(
                    f"the truth has no {table.quantity} to observe; give twin.chemistry a mechanism that has"
                )
    observed = networks.closed(case, core, tables, nature.truth, notes, trial)
    first = nature.runner.fields(nature.first)
    errors = background_errors(case, physics, {name: first[name] for name in model.tracers}, notes)
    variables = CoupledVariables.of(nature.runner, errors, method.has_ensemble, case.method.coupling == "weak")
    seen = {name: one.network for name, one in observed.items() if one.network and len(one.sets[0])}
    _review(case, variables, seen, notes, trial)

    forecaster = Forecaster(case, case.forecasts, nature) if case.forecasts else None
    lead = (case.model.spin_up + 2 * (case.twin.lead if case.twin else 0)) / case.method.window
    forecasts = len(forecaster.starts) * int(forecaster.leads[-1]) if forecaster else 0
    return CoupledModel(
        layout=Layout([], [], [group for one in observed.values() for group in one.sets]),
        description=_description(case, core),
        method=method,
        variables=variables,
        windows=case.cycles,
        times=time_after(case, np.arange(case.cycles) + method.moment),
        extra_runs=lead + (1 + bool(case.twin)) * case.cycles + forecasts,
        case=case,
        nature=nature,
        networks=seen,
        forecaster=forecaster,
    )


def _review(
    case: CoupledCase, variables: CoupledVariables, seen: Mapping[str, Network], notes: Notes, trial: bool
) -> None:
    assimilated = {name: table.quantity for name, table in case.observations.items() if table.use == "assimilate"}
    for name, quantity in assimilated.items():
        if not variables.errors.parts:
            raise InputError(
                f"nothing has an uncertainty, so '{name}' can change nothing; add [uncertainty], or use = \"validate\""
            )
        analysed = quantity in (variables.layers or variables.errors.parts)
        if name in seen and networks.of_species(seen[name].field) and not analysed:
            notes.warn(f"'{name}' is assimilated, but {quantity} has no uncertainty and is not analysed.")
    if trial:
        if case.model.precision == "single" and assimilated and case.method.method().variational:
            notes.warn(
                'In single precision the adjoint test can reach only about 1e-6. Try it with precision = "double".'
            )
    elif case.twin:
        notes.warn("This is a twin experiment: the truth and the observed values are synthetic.")
    elif case.observations:
        notes.warn(
            "The model is idealised and starts from weather of its own, so it will not follow real observations."
        )


def _description(case: CoupledCase, core: Core) -> Json:
    shape, steps = [core.layers, len(core.lat), len(core.lon)], case.steps * case.cycles
    chemistry = getattr(case.chemistry.mechanism, "name", case.chemistry.mechanism)
    return {
        "kind": "coupled",
        "text": f"coupled, at T{core.truncation} on {shape[2]} × {shape[1]} columns and {core.layers} layers, with "
        f"{chemistry} chemistry and {case.model.ozone_heating} ozone heating; "
        f"{steps:,} steps of {core.time_step:.0f} s",
        "truncation": core.truncation,
        "shape": shape,
        "cells": int(np.prod(shape)),
        "top_hpa": core.top / 100,
        "steps": steps,
        "time_step": core.time_step,
        "precision": case.model.precision,
        "chemistry": chemistry,
        "ozone_heating": case.model.ozone_heating,
    }


_ABILITIES = frozenset[Ability]({"state", "runs", "windows", "records", "retrievals"})
KINDS = {"coupled": Kind(CoupledCase, build, _ABILITIES, partial(build, trial=True))}

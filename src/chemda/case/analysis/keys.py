"""Which keys of a case go with which method."""

from typing import Any

import numpy as np

from chemda.case.schema import FieldsCase, MethodTable, Observing, TransportCase
from chemda.errors import InputError
from chemda.methods.prior import Prior
from chemda.notes import Notes

_ENSEMBLE = ("members", "localisation", "localisation_depth", "inflation", "additive_inflation")
_VARIATIONAL = ("solver", "outer_iterations", "inner_iterations", "tolerance", "hybrid")
_OF_SOLVERS = ("variant", "block_size", "subspace_iterations", "variance_tolerance")


def analyses(case: Any) -> bool:
    """Whether the case analyses concentrations, and is no plain inversion."""
    return isinstance(case, FieldsCase) or (isinstance(case, TransportCase) and case.cycled)


def require_inversion(case: Any) -> None:
    if analyses(case):
        raise InputError("this case analyses concentrations in cycles, and only an inversion of sources will do here")
    method = case.method
    if keys := method.given("window", "tolerance", "hybrid", *_ENSEMBLE) + ["kind"] * (method.kind != "4dvar"):
        raise InputError(f"method.{keys[0]} applies to analyses of concentrations, and this is an inversion; remove it")
    if isinstance(case, Observing) and case.single_observation:
        raise InputError("single_observation tests the errors of concentrations; give a species an uncertainty")


def require_bounds_kept(prior: Prior, method: MethodTable) -> None:
    bounded = any(np.isfinite(block.lowest).any() and not block.lognormal for block in prior.blocks)
    if bounded and not (method.solver == "lbfgs" and method.variational):
        raise InputError('non_negative needs method.solver = "lbfgs"; set that, or use a factor as the uncertainty')


def require_fitting(case: TransportCase | FieldsCase, notes: Notes) -> None:
    """Keys of other methods are no error, so that one case can be swept over several kinds."""
    method = case.method
    keys = case.given("model_error", "diagnostics", "regions")
    keys += [f'observations.{name}.use = "plan"' for name, one in case.observations.items() if one.use == "plan"]
    if keys:
        raise InputError(f"{keys[0]} applies to inversions, and not to analyses of concentrations; remove it")
    if case.single_observation and (case.observations or case.twin):
        raise InputError("single_observation takes the place of [observations] and [twin]; remove them")
    if unused := method.given(*(key for key in MethodTable.model_fields if key not in _keys(method))):
        notes.warn(f"As it is set up, '{method.kind}' takes no {' or '.join(unused)}; what was given is ignored.")
    if (
        (method.kind == "letkf" or method.hybrid or method.localisation_depth)
        and method.has_ensemble
        and not method.localisation
    ):
        raise InputError('method.localisation is missing, and this ensemble needs it; add a radius such as "1000 km"')
    if method.variational and method.hybrid and not any(one.uncertainty for one in case.species.values()):
        raise InputError("method.hybrid mixes an ensemble with a species' uncertainty; give a species one")


def _keys(method: MethodTable) -> tuple[str, ...]:
    own = (
        (*_VARIATIONAL, *_OF_SOLVERS)
        if method.variational
        else ("outer_iterations", "tolerance") * (method.kind == "ienks")
    )
    return "kind", "window", "seed", *own, *_ENSEMBLE * method.has_ensemble


def description_of(method: MethodTable) -> dict[str, Any]:
    """The kind and the solver, and what else the case sets, in SI units."""
    always = ["kind", *["solver"] * method.variational]
    return {key: getattr(method, key) for key in dict.fromkeys(always + method.given(*_keys(method)))}

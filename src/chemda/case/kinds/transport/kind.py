"""The `transport` kind: our own 3-D model, driven by a user's meteorology."""

from chemda.assimilation import AnalysisModel
from chemda.case.kinds import Kind
from chemda.case.kinds.transport.cycles import cycled_model
from chemda.case.kinds.transport.inversion import inverse_problem
from chemda.case.kinds.transport.schema import TransportCase
from chemda.case.limits import require_at_most
from chemda.case.refusals import REFUSALS
from chemda.constants import HOUR
from chemda.errors import InputError, located
from chemda.io.cropping import Window
from chemda.notes import Notes

_USUAL_WINDOW = 6 * HOUR


def build(case: TransportCase, notes: Notes) -> AnalysisModel:
    """Make the model. If nothing need be carried from window to window, its whole run is one function."""
    method, duration = case.method, Window(case.start, case.end).duration
    length = method.window or (duration if method.kind == "4dvar" else min(duration, _USUAL_WINDOW))
    if not (windows := round(duration / length)) or abs(duration / length - windows) > 1e-9:
        raise InputError(
            f"method.window: the run's {duration / HOUR:g} h are no whole number of windows of {length / HOUR:g} h; "
            "change the window or the end"
        )
    with located("method.window"):
        require_at_most(windows, "cycles", "lengthen it, or shorten the run")
    if windows > 1 or method.kind != "4dvar" or method.hybrid or any(one.uncertainty for one in case.species.values()):
        return cycled_model(case, windows, notes)
    if case.single_observation:
        raise InputError("single_observation tests the errors of concentrations; give a species an uncertainty")
    return inverse_problem(case, notes)


KINDS = {"transport": Kind(TransportCase, build, frozenset(REFUSALS))}  # it has every ability

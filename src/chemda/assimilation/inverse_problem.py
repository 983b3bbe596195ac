"""An inversion is an analysis with one window, of unknowns alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from chemda.arrays import Booleans, Floats
from chemda.assimilation.layout import Correction, Layout
from chemda.assimilation.model import AnalysisModel, Forecast, Simulator, WindowModel
from chemda.assimilation.observation_sets import ObservationSet
from chemda.assimilation.state import State
from chemda.methods.forward import Forward, MatrixForward
from chemda.methods.problem import Problem
from chemda.methods.wrappers import Corrected, Selected
from chemda.tables import Json


def with_corrections(forward: Forward, layout: Layout) -> Forward:
    """Add the offsets and biases to a model that does not depend on them. A stored matrix takes them in place."""
    matrix, constant = layout.correction
    if isinstance(forward, MatrixForward):
        forward.matrix[matrix.tocoo().coords] = matrix.tocoo().data
        return MatrixForward(forward.matrix, forward.constant + constant)
    return Corrected(forward, matrix, constant) if matrix.nnz or constant.any() else forward


class Stage(NamedTuple):
    """The unknowns of the prior or the posterior, and the values that they simulate."""

    unknowns: Floats
    simulated: Floats


@dataclass(eq=False, kw_only=True)
class InverseProblem(AnalysisModel):
    """A model whose whole run is one function of the unknowns."""

    forward: Forward  # simulates every set, those for validation too, and comes from `with_corrections`

    def __post_init__(self) -> None:
        self.effort = self.forward.effort

    @property
    def problem(self) -> Problem:
        return Problem(self.forward, self.layout.prior, self.layout.observed, self.layout.errors())

    def window(self, index: int) -> WindowModel:
        return WholeRun(self, index, np.arange(len(self.layout.observed)), self.forward)

    def without(self, rows: Booleans, reason: str) -> Self:
        """Return the problem without some of its observations."""
        forward: Forward = Selected(self.forward, np.flatnonzero(~rows), len(rows))
        if isinstance(self.forward, MatrixForward):  # the solvers have a quicker way with one
            constant = np.broadcast_to(self.forward.constant, len(rows))
            forward = MatrixForward(self.forward.matrix[~rows], constant[~rows])
            forward.effort = self.effort
        return replace(self, layout=self.layout.without(rows, reason), forward=forward)

    def require_diagnosable(self) -> None:
        """Refuse what `diagnose` could not do with the observations that are left."""

    def diagnose(self, dataset: xr.Dataset, stages: Mapping[str, Stage]) -> Json:
        """Add the model's own diagnostics to a result, and return their summary."""
        return {}

    def exported(self, group: ObservationSet) -> tuple[Json, dict[str, Floats]]:
        """Return the keys and the columns with which a stored Jacobian would put a set in the same boxes."""
        return {}, {}


@dataclass(frozen=True, eq=False)
class WholeRun(WindowModel):
    """The only window of an inverse problem. Its function counts its own runs, and is corrected already."""

    function: Forward

    @property
    def simulator(self) -> Simulator:
        return self.run

    def forward(self, state: State, unknowns: Floats) -> tuple[State, Forward]:
        return state, self.function

    @cached_property
    def _correction(self) -> Correction:
        matrix, constant = self.model.layout.correction
        return type(matrix)(matrix.shape), 0 * constant

    def run(self, state: State, unknowns: Floats) -> Forecast:
        return Forecast(state, self.function(unknowns))

    def run_members(self, states: Sequence[State], unknowns: Sequence[Floats]) -> list[Forecast]:
        return list(map(self.run, states, unknowns))

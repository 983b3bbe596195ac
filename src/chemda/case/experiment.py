"""A case that has been built: what `chemda run` solves and describes, and what `chemda check` tries."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeVar

import xarray as xr

from chemda.io.restarts import Store
from chemda.linalg.operators import LinearOperator
from chemda.tables import Json

Solved = TypeVar("Solved")


class Trial(NamedTuple):
    """What a check tries, in the window that has the most observations."""

    forward: Callable[[], object]  # makes one run
    derivatives: Sequence[tuple[LinearOperator, Sequence[slice]]]  # each, and the parts of its input to test alone
    expected: Callable[[dict[str, float]], Json]  # the whole run's cost, from the seconds of each kind of run
    model: Json  # with at least `kind`, `cells` and `steps`
    unknowns: dict[str, int]
    observations: Json
    solver: str
    has_adjoint: bool = True


class Experiment(Protocol[Solved]):
    """Warnings go to the notes that it was built with."""

    @property
    def compile_seconds(self) -> float: ...

    def solve(self, store: Store) -> Solved:
        """Assimilate all observations, going on from what the store holds and saving progress there."""

    def describe(self, solved: Solved) -> tuple[xr.Dataset, Json]:
        """Return the contents of result.nc and of summary.json, apart from the title and the seconds."""

    def trial(self) -> Trial: ...

"""A user's mechanism becomes a JAX function."""

from pathlib import Path

from jax import Array

from chemda.chemistry.scheme import Conditions
from chemda.chemistry.solver import Solver
from chemda.errors import InputError
from chemda.io.mechanisms import define, read_scheme
from chemda.notes import Notes
from chemda.tables import Json
from chemda.trees import Numeric, Tensor


class Chemistry:
    """This integrates a KPP file or a built-in mechanism, in molecules cm-3 and seconds."""

    def __init__(
        self,
        mechanism: str | Path,
        definitions: Json | None = None,
        *,
        rtol: float = Solver.relative,
        atol: float = Solver.absolute,
        degree: int = Solver.degree,
    ) -> None:
        if not (0 < rtol < 1 and atol > 0 and degree in range(1, 9)):
            raise InputError("give an rtol between 0 and 1, a positive atol, and a degree from 1 to 8")
        notes = Notes()
        self._scheme = define(read_scheme(mechanism, notes), definitions or {})
        self._solver = Solver(rtol, atol, degree=degree)
        self.species, self.reaction_count = self._scheme.species, len(self._scheme.rates)
        self.warnings = notes.warnings + notes.assumptions

    def start(self, conditions: Conditions | None = None) -> Array:
        """Return the mechanism's initial concentrations, in the order of `species`."""
        return self._scheme.start(conditions or {})

    def advance(
        self,
        concentrations: Tensor,
        conditions: Conditions,
        time: Numeric,
        duration: Numeric,
        *,
        emissions: Numeric = 0.0,
        factors: Numeric = 1.0,
    ) -> Array:
        """Return the concentrations, (species, *cells), at `time + duration`. All are NaN in a cell that fails."""
        return self._scheme.advance(concentrations, conditions, time, duration, self._solver, emissions, factors)

"""The [method] table of cycled assimilation names a method and its settings."""

from typing import Annotated, Literal

import jax.numpy as jnp
import numpy as np
from pydantic import Field

from chemda.arrays import Floats
from chemda.case.memory import MemoryEstimate
from chemda.case.schema.common import FINITE_SIZE, Inflation
from chemda.case.values import Table
from chemda.errors import InputError
from chemda.methods.cycling.driver import rows_for
from chemda.methods.cycling.ensemble import EnsembleMethod
from chemda.methods.cycling.filters import ETKF, LETKF, DEnKF
from chemda.methods.cycling.localisation import Positions
from chemda.methods.cycling.smoother import IterativeSmoother
from chemda.methods.cycling.variational import Variational
from chemda.notes import Notes
from chemda.tables import Json

_ENSEMBLE = ("members", "inflation", "rotation")
_ITERATIVE = ("iterations", "tolerance")
_KEYS = {
    "etkf": _ENSEMBLE,
    "denkf": (*_ENSEMBLE, "localisation"),
    "letkf": (*_ENSEMBLE, "localisation"),
    "ienks": (*_ENSEMBLE, *_ITERATIVE, "lag", "shift", "assimilation", "form"),
    "3dvar": (*_ITERATIVE, "background"),
    "4dvar": (*_ITERATIVE, "background", "lag", "shift"),
}


class CycledMethod(Table):
    kind: Literal["etkf", "denkf", "letkf", "ienks", "3dvar", "4dvar"] = "etkf"
    members: int = Field(default=20, ge=2, le=5_000)
    inflation: Inflation = FINITE_SIZE
    certainty: float = Field(default=1.0, gt=0)
    rotation: bool = False
    localisation: Annotated[float, Field(gt=0)] | None = None
    lag: int = Field(default=1, ge=0, le=10_000)
    shift: Annotated[int, Field(ge=1)] | None = None
    assimilation: Literal["single", "multiple"] = "single"
    form: Literal["transform", "bundle"] = "transform"
    iterations: int = Field(default=20, ge=1, le=10_000)
    tolerance: float = Field(default=1e-3, ge=0)
    background: float = Field(default=1.0, gt=0)

    @property
    def _keys(self) -> tuple[str, ...]:
        """List the keys that apply to this kind of method."""
        return ("kind", *_KEYS[self.kind], *["certainty"] * (self.inflation == FINITE_SIZE and not self.variational))

    @property
    def variational(self) -> bool:
        return "background" in _KEYS[self.kind]

    @property
    def window(self) -> Json:
        if "lag" not in _KEYS[self.kind]:
            return {"lag": 0, "shift": 1}
        shift = self.shift or (max(self.lag, 1) if self.variational else 1)
        if shift > self.lag + 1:
            raise InputError(f"shift: windows of lag {self.lag} would skip observations; use at most {self.lag + 1}")
        return {"lag": self.lag, "shift": shift}

    @property
    def description(self) -> Json:
        """Return the settings that are in force."""
        window = self.window if "lag" in _KEYS[self.kind] else {}
        return {key: getattr(self, key) for key in self._keys} | window

    def warn_of_unused(self, notes: Notes) -> None:
        """Warn of keys that do not apply. They are no error, so that one case can be swept over several kinds."""
        if unused := self.given(*(key for key in CycledMethod.model_fields if key not in self._keys)):
            notes.warn(f"As it is set up, '{self.kind}' takes no {' or '.join(unused)}; what was given is ignored.")

    def memory(self, size: int, observations: int) -> MemoryEstimate:
        """Estimate the method's memory for a state of `size` values, with so many observations at a time."""
        window = rows_for(self.lag) * 4 * (size + observations)
        if self.variational:
            return MemoryEstimate(window + 30 * size**2, f"{self.kind} on {size:,} values", "Use an ensemble method.")
        values = window + 12 * self.members * (size + observations + self.members)
        if self.localisation and "localisation" in self._keys:
            values += 12 * size * observations + 80 * self.members**2 * size
        return MemoryEstimate(values, "the ensemble and its analysis", "Use fewer members, or a smaller model.")

    def variational_method(self, root: Floats) -> Variational:
        """Make 3D-Var or 4D-Var, from U (direction, state) of the covariance UᵀU that `background` scales."""
        options = self.model_dump(include=set(_ITERATIVE)) | self.window
        return Variational(
            root=jnp.asarray(np.sqrt(self.background) * root), through_model=options["lag"] > 0, **options
        )

    def ensemble_method(self, positions: Positions | None) -> EnsembleMethod:
        finite_size = self.inflation == FINITE_SIZE
        options = self.model_dump(include={"rotation", "certainty" if finite_size else "inflation"}) | self.window
        if self.kind == "etkf":
            return ETKF(**options)
        if self.kind == "ienks":
            options |= {"multiple": self.assimilation == "multiple", "bundle": self.form == "bundle"}
            return IterativeSmoother(**options, iterations=self.iterations, tolerance=self.tolerance)
        if self.localisation is None or positions is None:
            if self.kind == "letkf":
                raise InputError("localisation is missing, and the LETKF needs it; add it")
            return DEnKF(**options)
        if self.kind == "letkf":
            return LETKF(**options, domains=positions.domains(self.localisation))
        if finite_size:
            raise InputError(
                "inflation: the finite-size scheme cannot localise covariances; give a factor such as 1.02"
            )
        return DEnKF(**options, tapers=positions.tapers(self.localisation))

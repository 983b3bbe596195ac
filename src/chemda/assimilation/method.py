"""How the observations of each window are assimilated."""

from dataclasses import dataclass, field
from typing import Literal

from chemda.methods.variational import Settings

MethodKind = Literal["4dvar", "3dvar", "fgat", "letkf", "ienks"]


@dataclass(frozen=True)
class Method:
    """A method with its settings. Lengths are in m."""

    kind: MethodKind = "4dvar"
    settings: Settings = field(default_factory=Settings)
    members: int = 20
    hybrid: float = 0.0  # the weight of an ensemble's covariance in a variational method
    localisation: float | None = None
    localisation_depth: float | None = None
    inflation: float | None = 1.0  # None for the finite-size scheme
    additive_inflation: float = 0.0

    @property
    def variational(self) -> bool:
        return self.kind not in ("letkf", "ienks")

    @property
    def has_ensemble(self) -> bool:
        return bool(self.hybrid) or not self.variational

    @property
    def moment(self) -> float:
        """When in each window the state is changed: at its start (0), its middle (0.5) or its end (1)."""
        return {"4dvar": 0.0, "ienks": 0.0, "letkf": 1.0}.get(self.kind, 0.5)

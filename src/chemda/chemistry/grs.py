"""The Generic Reaction Set of Azzi et al. (1992), as Haussaire and Bocquet (2015) give it, in ppb and minutes."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from chemda.chemistry import rosenbrock
from chemda.chemistry.mechanism import Mechanism, Reaction, Scalars, Sparse, accumulate
from chemda.trees import Numeric

# Appendix B, at 300 K. Its k4 is ten times too large; this one follows Eq. 7.
_K1_OVER_K3, _K2, _K4, _K5, _K6 = 0.00152, 12.3, 0.0275, 10.2, 0.12
_MORNING = [0, 0, 0, 0, 0, 0.00675528, 0.1972314, 0.3910734, 0.5074326, 0.5755002, 0.611526, 0.622824]
PHOTOLYSIS = np.array([*_MORNING, *_MORNING[::-1], 0])  # k3 at each hour, Table 1
_HOUR = 60.0
_TINY = 1e-100  # keeps the radical pool defined in the dark without NOx

# No reaction changes ROC, so it enters through the first rate constant. SGN stands for the paper's S(N)GN.
MECHANISM = Mechanism(
    ("NO", "NO2", "O3", "SGN", "RP"),
    (
        Reaction((), (("RP", 1),)),
        Reaction(("RP", "NO"), (("NO2", 1),)),
        Reaction(("NO2",), (("NO", 1), ("O3", 1))),
        Reaction(("NO", "O3"), (("NO2", 1),)),
        Reaction(("RP", "RP"), (("RP", 1),)),
        Reaction(("RP", "NO2"), (("SGN", 1),)),
    ),
)
_POOL = MECHANISM.species.index("RP")


def photolysis(hour: Numeric) -> Array:
    """Return the photolysis rate k3 in min-1, at an hour counted from any midnight."""
    return jnp.interp(hour % 24, np.arange(25.0), PHOTOLYSIS)


def steady_pool(no: Numeric, no2: Numeric, production: Numeric) -> Numeric:
    """Return the radical pool RP where its loss meets its production k1 ROC: Eq. 11, in a form that does not cancel."""
    loss = _K2 * no + 2 * _K6 * no2
    return 2 * production / (loss + jnp.sqrt(loss**2 + 4 * _K5 * production + _TINY))


@dataclass(frozen=True)
class Complete:
    """The kinetics of one cell over an hour in which k3 changes evenly."""

    roc: Numeric
    first_photolysis: Numeric
    last_photolysis: Numeric

    def constants(self, time: Numeric) -> Scalars:
        k3 = self.first_photolysis + (self.last_photolysis - self.first_photolysis) * (time * (1 / _HOUR))
        return [_K1_OVER_K3 * k3 * self.roc, _K2, k3, _K4, _K5, 2 * _K6]

    def tendency(self, concentrations: Scalars, time: Numeric) -> Scalars:
        return MECHANISM.tendency(concentrations, self.constants(time))

    def jacobian(self, concentrations: Scalars, time: Numeric) -> Sparse:
        return MECHANISM.jacobian(concentrations, self.constants(time))


class Steady(Complete):
    """The kinetics of one cell with the radical pool RP in its steady state."""

    def _with_pool(self, concentrations: Scalars, time: Numeric) -> Scalars:
        no, no2 = map(rosenbrock.not_negative, concentrations[:2])
        return [*concentrations, steady_pool(no, no2, self.constants(time)[0])]

    def tendency(self, concentrations: Scalars, time: Numeric) -> Scalars:
        return super().tendency(self._with_pool(concentrations, time), time)[:_POOL]

    def jacobian(self, concentrations: Scalars, time: Numeric) -> Sparse:
        """Return the Jacobian without the pool: the Schur complement of its entry, since its tendency stays zero."""
        whole = super().jacobian(self._with_pool(concentrations, time), time)
        entries = {key: entry for key, entry in whole.items() if _POOL not in key}
        lifetime = 1 / (_TINY - whole[_POOL, _POOL])
        for row, column in np.ndindex(_POOL, _POOL):
            if (row, _POOL) in whole and (_POOL, column) in whole:
                accumulate(entries, (row, column), whole[row, _POOL] * (lifetime * whole[_POOL, column]))
        return entries


@dataclass(frozen=True)
class Hour:
    """One hour of chemistry in one cell.

    It maps the `species`, then ROC and k3 at the start and end of the hour, to the species at the end.
    """

    steady_radicals: bool = True
    steps: int = 6
    tolerance: float | None = None  # relative; where given, it chooses the steps

    @property
    def species(self) -> tuple[str, ...]:
        return MECHANISM.species[:_POOL] if self.steady_radicals else MECHANISM.species

    def __call__(self, *cell: Numeric) -> Scalars:
        start, kinetics = cell[:-3], (Steady if self.steady_radicals else Complete)(*cell[-3:])
        if self.tolerance is None:
            return rosenbrock.in_equal_steps(rosenbrock.ROS2, kinetics, start, _HOUR, self.steps)
        return rosenbrock.to_tolerance(rosenbrock.RODAS3, kinetics, start, _HOUR, self.tolerance, 1e-3 * self.tolerance)

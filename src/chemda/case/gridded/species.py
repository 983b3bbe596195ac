"""A species of a model on a grid, and its units."""

from dataclasses import dataclass

from chemda.arrays import Floats
from chemda.assimilation import Estimate
from chemda.case.schema import AgeingTable
from chemda.constants import AIR_MOLAR_MASS
from chemda.errors import InputError
from chemda.io.units import Amount


@dataclass(frozen=True, eq=False)
class Property:
    """In the model's units, the property is the estimate × `scale` × any `pattern`."""

    estimate: Estimate
    scale: float
    pattern: Floats | None = None  # (time, layer + 1, lat + 2, lon + 2)


@dataclass(frozen=True, eq=False)
class Species:
    name: str
    molar_mass: float | None  # kg mol-1
    properties: dict[str, Property]  # by their keys in the case
    ageing: AgeingTable | None = None
    transported: bool = True
    unit: str = "kg"  # "mol" for a species that reacts and has no molar mass; it then replaces kg throughout

    def per_mole(self) -> float:
        """Return how many of its units make a mole."""
        return 1.0 if self.unit == "mol" else self.known_molar_mass()

    def known_molar_mass(self) -> float:
        if self.molar_mass is None:
            raise InputError(
                f'these units need the molar mass; set species.{self.name}.molar_mass, such as "46 g mol-1"'
            )
        return self.molar_mass

    def per_mass_fraction(self, amount: Amount) -> float:
        """Return the amount in 1 kg kg-1. For a concentration or a column, that is per kg of air."""
        air = AIR_MOLAR_MASS if amount.per == "mole" else 1.0
        mass = 1.0 if amount.moles or self.unit == "kg" else self.known_molar_mass()
        return air * mass / (self.per_mole() if amount.moles else 1.0) / amount.scale

    @property
    def shown(self) -> tuple[str, float]:
        """The units in which results give it, and how many of them make one of the model's."""
        units = "ppb" if self.molar_mass or self.unit == "mol" else "ug kg-1"
        return units, self.per_mass_fraction(Amount.of(units))


def mass_fraction(species: Species, units: str) -> float:
    amount = Amount.of(units)
    if amount.per not in ("mole", "mass"):
        raise InputError(f"give a mixing ratio, such as 'ppb' or 'ug kg-1', not '{units}'")
    return 1 / species.per_mass_fraction(amount)

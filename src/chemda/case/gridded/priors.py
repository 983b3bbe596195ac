"""Retrievals that have a prior, which stands in for the air above the model's top."""

import numpy as np

from chemda.arrays import Floats
from chemda.case.gridded.places import Places
from chemda.case.gridded.species import Species
from chemda.case.schema import SpeciesObservations
from chemda.io.units import Amount
from chemda.notes import Notes
from chemda.observations import vertical


def column_weights(
    name: str, table: SpeciesObservations, species: Species, places: Places, notes: Notes
) -> tuple[Floats, Floats]:
    """Return the weights (observation, layer + 1) and constant of prior_value + Σ weights kernel (x - prior)."""
    data = places.data
    faces, sensitivity = data["kernel_pressure"].values, (data["weights"] * data["kernel"]).values
    weights, above = vertical.regridded(places.face_pressure, places.stretched(faces, faces[:, 0]), sensitivity)
    note_rules(name, table, species, np.abs(sensitivity), above, notes)
    if table.above_top == "prior":
        weights[:, -1], sensitivity = 0.0, sensitivity * (1 - above)
    amount = Amount.of(data.attrs["units"])
    scale = species.per_mass_fraction(Amount.of("mol mol-1") if amount.per == "area" else amount)
    return weights * scale, data["prior_value"].values - np.sum(sensitivity * data["prior"].values, axis=1)


def note_rules(
    name: str, table: SpeciesObservations, species: Species, sensitivity: Floats, above: Floats, notes: Notes
) -> None:
    """Say what fills the air above the model, and warn if the model lacks the gas's background.

    `above` is the share of each of the retrieval's layers that lies above the model; both are (sounding, layer).
    """
    if (aloft := np.sum(sensitivity * above)) > 0.005 * sensitivity.sum():
        filling = "the retrieval's prior" if table.above_top == "prior" else "the model's background"
        notes.assume(
            f"In '{name}', {aloft / sensitivity.sum():.0%} of the kernels' weight lies above the model's top, "
            f"where the air was taken to hold {filling}."
        )
    if species.transported and not ({"background", "initial"} & set(species.properties) or table.offset):
        notes.warn(
            f"'{name}' measures all the {species.name} in the air, but the model holds only what its sources emit. "
            f"Set species.{species.name}.background, or give the set an offset."
        )

"""A synthetic infrared sounder over a layered tracer."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from chemda.arrays import Floats, Integers
from chemda.case.kinds.low_order.schema import SounderTable
from chemda.errors import InputError
from chemda.observations.instruments import Record
from chemda.observations.retrievals import instruments
from chemda.observations.retrievals.eofs import Eofs
from chemda.observations.retrievals.sounder import Sounder

_FORMS: dict[str, type[instruments.SounderInstrument[Any]]] = {
    "radiances": instruments.Radiances,
    "profiles": instruments.Profiles,
    "kernel": instruments.Kernel,
    "eofs": instruments.InEofs,
    "interactive": instruments.Interactive,
}


@dataclass(frozen=True, eq=False)
class SounderObserver:
    instrument: instruments.SounderInstrument[Any]
    period: int
    generator: np.random.Generator

    @classmethod
    def of(
        cls,
        table: SounderTable,
        places: Integers,
        noise: float,
        climate: Floats,
        period: int,
        generator: np.random.Generator,
    ) -> "SounderObserver":
        """`places` is (sounding, layer), and `climate` holds the profiles of another free run, (sample, layer)."""
        layers = places.shape[1]
        if layers < 2 or not (climate.mean(axis=0) > 0).all():
            raise InputError("sounder: it needs a tracer in several layers; set model.layers, an emission and mixing")
        if table.eofs > layers and table.given("eofs"):
            raise InputError(f"sounder.eofs: there are only {layers}, one for each layer")
        sounder = Sounder(layers, table.channels, table.optical_depth)
        return cls(
            _FORMS[table.assimilate](
                sounder, places, noise, Eofs.of(jax.numpy.asarray(climate), table.eofs), table.vertical_localisation
            ),
            period,
            generator,
        )

    @property
    def places(self) -> Integers:
        return np.repeat(self.instrument.places[:, 0], self.instrument.count)

    @property
    def shown_places(self) -> Integers:
        return np.repeat(self.instrument.places[:, 0], self.instrument.sounder.channels)

    def draw(self, truth: Floats, times: Integers) -> tuple[Record, Floats]:
        radiances = np.array(_radiances(self.instrument, truth[:, self.instrument.places]))
        radiances += self.instrument.noise * self.generator.normal(size=radiances.shape)
        radiances[times % self.period != 0] = np.nan
        return jax.device_get(_prepared(self.instrument, radiances)), radiances.reshape(len(times), -1)


_radiances = jax.jit(instruments.SounderInstrument.radiances)


@jax.jit
def _prepared(instrument: instruments.SounderInstrument[Any], radiances: Array) -> Record:
    return jax.lax.map(instrument.prepare, radiances)  # in one batch, every retrieval would wait for the slowest

"""The cycle that all ensemble methods share: forecast, analyse, rotate, inflate."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from chemda.methods.cycling.ensemble_space import centred, inflated, rotated, variance
from chemda.methods.cycling.system import Analysis, System, Window, run, static


@dataclass(frozen=True, kw_only=True)
class EnsembleMethod(ABC):
    inflation: float = 1.0  # multiplies the analysis anomalies
    certainty: float | None = None  # of the finite-size scheme, if that is used
    rotation: bool = static(default=False)
    lag: int = 0
    shift: int = 1

    @abstractmethod
    def analyse(self, system: System, ensemble: Array, window: Window) -> tuple[Array, Analysis]:
        """The ensemble at the window's start, before and after."""

    def begin(self, ensemble: Array) -> Array:
        return ensemble

    def cycle(self, system: System, carried: Array, window: Window, key: Array) -> tuple[Array, Analysis]:
        forecast = run(system, carried, window.previous_start(self.lag), window.start(self.lag))
        return self.update(system, forecast, window, key)

    def update(self, system: System, forecast: Array, window: Window, key: Array) -> tuple[Array, Analysis]:
        ensemble, analysis = self.analyse(system, forecast, window)
        mean, anomalies = centred(ensemble)
        if self.rotation:
            anomalies = rotated(anomalies, key)
        ensemble = mean + inflated(anomalies, self.inflation, system.dynamics.ceilings)
        bounded = system.dynamics.bounded(ensemble)
        tally = analysis.tally._replace(negatives=jnp.sum(bounded > ensemble, dtype=float))
        return bounded, analysis._replace(tally=tally)


def moments(ensemble: Array) -> Array:
    mean, anomalies = centred(ensemble)
    return jnp.stack([mean, variance(anomalies)])

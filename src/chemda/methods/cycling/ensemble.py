"""All ensemble methods share one cycle: forecast, analyse, rotate, inflate."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from chemda.methods.cycling.ensemble_space import centred, inflated, rotated, variance
from chemda.methods.cycling.system import CycleAnalysis, CycleWindow, System, run, static


@dataclass(frozen=True, kw_only=True)
class EnsembleMethod(ABC):
    inflation: float = 1.0  # multiplies the analysis anomalies
    certainty: float | None = None  # of the finite-size scheme, if that is used
    rotation: bool = static(default=False)
    lag: int = 0
    shift: int = 1

    @abstractmethod
    def analyse(self, system: System, ensemble: Array, window: CycleWindow) -> tuple[Array, CycleAnalysis]:
        """Analyse the ensemble at the window's start. Return the new ensemble there, and the cycle's estimates."""

    def begin(self, ensemble: Array) -> Array:
        return ensemble

    def cycle(self, system: System, carried: Array, window: CycleWindow, key: Array) -> tuple[Array, CycleAnalysis]:
        forecast = run(system, carried, window.previous_start(self.lag), window.start(self.lag))
        return self.update(system, forecast, window, key)

    def update(self, system: System, forecast: Array, window: CycleWindow, key: Array) -> tuple[Array, CycleAnalysis]:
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

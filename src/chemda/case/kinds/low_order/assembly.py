"""A twin case becomes a true run, its observers, and a method that sees nothing but their records."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from chemda.arrays import Floats, Integers
from chemda.case.kinds.low_order.networks import SyntheticNetwork, observer_of
from chemda.case.kinds.low_order.parameters import Parameter, parameters_of
from chemda.case.kinds.low_order.schema import TwinCase, TwinMethod, WindModelTable
from chemda.case.kinds.low_order.world import World, layers, positions, world_of
from chemda.case.memory import MemoryEstimate, require_peak
from chemda.errors import InputError, located
from chemda.methods.cycling.driver import AnalysedBlock, Cycler, rows_for
from chemda.methods.cycling.filters import ETKF
from chemda.methods.cycling.layout import StateLayout, StateVariable
from chemda.methods.cycling.localisation import Positions
from chemda.methods.cycling.offline import Offline
from chemda.methods.cycling.sampling import unit_draws
from chemda.methods.cycling.system import CompiledMethod, Dynamics
from chemda.notes import Notes
from chemda.observations.instruments import Direct, Measured, Together
from chemda.tables import Json

_OF_THE_WIND = ("wind", "forcing", "alpha", "beta")
_USUAL_RADIUS = 4.0
_CLIMATE_SAMPLES = 4_000  # for a background covariance
_CLIMATES_HELD, _TRAJECTORIES_HELD, _USUAL_TIMES_HELD = 1_200, 12, 120  # states; copies; times


@dataclass(frozen=True, eq=False)
class CycleBatch:
    """A batch holds the analyses, the truth and the observations of one block of cycles."""

    block: AnalysedBlock
    first_time: int  # of `truth`, which reaches back to the start of the block's first window
    truth: Floats  # (time, state), without the parameters
    observed: dict[str, Floats]  # (time, observation), at the block's own times

    @property
    def end(self) -> int:
        """Return the first time after the batch."""
        return self.first_time + len(self.truth)


@dataclass(frozen=True, eq=False)
class LowOrderTwin:
    case: TwinCase[WindModelTable]
    world: World
    parameters: dict[str, Parameter]  # those that are estimated, with the coefficients of biases
    observers: dict[str, SyntheticNetwork]
    first_truth: Floats
    cycler: Cycler[Any]
    method: Json  # the settings in force

    def lag_of(self, name: str) -> int:
        method = self.cycler.method
        if isinstance(method, Offline):
            return (method.driver if name in method.driving else method.driven).lag
        return method.lag

    def run(self, cycles: int, after: CycleBatch | None = None) -> Iterator[CycleBatch]:
        cycler, truth = self.cycler, after.truth if after else self.first_truth[None]
        while cycler.time < cycles and not cycler.failure:
            times = np.arange(cycler.time, min(cycler.time + cycler.block_length, cycles)) + 1
            states = self.world.states(truth[-1], cycler.time, cycler.block_length)[: len(times)]
            truth = np.concatenate([truth[-1 - cycler.method.lag :], states])
            drawn = {name: observer.draw(states, times) for name, observer in self.observers.items()}
            nothing = (Measured(*np.zeros((2, len(times), 1))),)
            block = cycler.assimilate(tuple(records for records, _ in drawn.values()) or nothing)
            yield CycleBatch(
                block, times[-1] + 1 - len(truth), truth, {name: shown for name, (_, shown) in drawn.items()}
            )


def set_up(case: TwinCase[WindModelTable], notes: Notes) -> LowOrderTwin:
    def generator(purpose: str) -> np.random.Generator:
        """Give each purpose a random stream, so that cases which differ in one thing share all other draws."""
        return np.random.default_rng([case.twin.seed, zlib.crc32(purpose.encode())])

    parameters = parameters_of(case.model, case.twin, generator("parameters"))
    world = world_of(case.model, case.twin.interval, parameters)

    @cache
    def model_climate() -> Floats:
        assumed = replace(world.dynamics, parameters={name: one.median for name, one in parameters.items()})
        return replace(world, dynamics=assumed).climate(generator("climate"), _CLIMATE_SAMPLES)

    observers = {}
    for name in case.observations:
        with located(f"observations.{name}"):
            observers[name] = observer_of(name, case, world, generator(f"observations.{name}"), model_climate, notes)
    biases = {name: one.bias.parameters for name, one in observers.items() if one.bias}
    coefficients = {key: one for own in biases.values() for key, one in own.items()}
    table, size = case.method, world.layout.size
    table.warn_of_unused(notes)
    if table.kind == "letkf" and table.localisation is None:
        notes.assume(f"The radius of localisation is {_USUAL_RADIUS:g} grid points.")
        table = table.model_copy(update={"localisation": _USUAL_RADIUS})
    observed = np.concatenate([np.zeros(0, int), *(observer.places for observer in observers.values())])
    times = case.twin.cycles if case.twin.trajectory else min(case.twin.cycles, _USUAL_TIMES_HELD)
    require_peak(
        notes,
        table.memory(size + sum(one.median.size for one in coefficients.values()), len(observed)),
        MemoryEstimate(_CLIMATES_HELD * size, "the model's climate", "Use a smaller model."),
        MemoryEstimate(_TRAJECTORIES_HELD * times * size, "the trajectory", "Use a smaller model, or no trajectory."),
    )

    climate = world.climate(generator("truth"))
    error = case.twin.initial_error * world.layout.pack(
        {name: field.std() for name, field in world.layout.unpack(climate).items()}
    )
    estimated = {
        name: parameter for name, parameter in (parameters | coefficients).items() if parameter.spread is not None
    }
    dynamics = _augmented(world.dynamics, parameters, estimated)
    background = climate[-1] + error * generator("background").normal(size=size)
    centre = np.concatenate([background, *(np.ravel(one.median * (not one.lognormal)) for one in estimated.values())])
    spread = np.append(error, dynamics.ceilings[size:])
    ensemble = centre + spread * unit_draws(table.members, len(centre), generator("members"))

    method: CompiledMethod[Any]
    with located("method"):
        layered = _localises_vertically(case)
        if not observers:
            notes.warn("The case has no observations, so the ensemble runs freely.")
            method, table = ETKF(), TwinMethod(members=table.members, inflation=1.0)
        elif table.coupling != "online":
            of_wind = [key for name, own in biases.items() if case.observations[name].variable == "wind" for key in own]
            method = _offline(table, dynamics.layout, observed, (*_OF_THE_WIND, *of_wind))
        elif table.variational:
            method = table.variational_method(_root(model_climate(), spread[size:]))
        else:
            along = positions(dynamics.layout, coefficients)[:, None]
            levels = layers(dynamics.layout) if layered else None
            method = table.ensemble_method(Positions(along, along[observed], np.array([case.model.size]), levels))
    if table.coupling == "online" and table.given("offline_inflation"):
        notes.warn("The coupling is online, so offline_inflation is ignored.")
    instruments = tuple(one.instrument(dynamics.layout) for one in observers.values()) or (Direct(np.zeros(1, int)),)
    cycler = Cycler[Any](method, dynamics, Together(instruments), ensemble, case.twin.seed)
    coupling = table.model_dump(include={"coupling", "offline_inflation"}) if isinstance(method, Offline) else {}
    return LowOrderTwin(case, world, estimated, observers, climate[-1], cycler, table.description | coupling)


def _localises_vertically(case: TwinCase[WindModelTable]) -> bool:
    """Tell whether any sounder localises vertically, and refuse a method that cannot take the sounders."""
    sounders = [one.sounder for one in case.observations.values() if one.sounder]
    if any(one.assimilate == "interactive" for one in sounders) and not case.method.kind.endswith("kf"):
        raise InputError("kind: interactive retrievals need a filter's forecast ensemble; use etkf, denkf or letkf")
    layered = any(one.vertical_localisation for one in sounders)
    if layered and case.method.kind != "letkf":
        raise InputError("kind: only the letkf can use a sounder's vertical_localisation; change one of them")
    return layered


def _augmented(true: Dynamics, parameters: dict[str, Parameter], estimated: dict[str, Parameter]) -> Dynamics:
    """Return the model as the method knows it, with the estimated parameters after the state (Eq. 16)."""
    added = (
        StateVariable(name, one.median.shape, parameter=True, logarithmic=one.lognormal)
        for name, one in estimated.items()
    )
    layout, state = StateLayout((*true.layout.variables, *added)), true.layout.parts
    return replace(
        true,
        layout=layout,
        parameters={name: one.median for name, one in parameters.items() if name not in estimated},
        scales=layout.pack(dict.fromkeys(state, 1.0) | {name: one.median for name, one in estimated.items()}),
        ceilings=layout.pack(
            dict.fromkeys(state, np.inf) | {name: np.asarray(one.spread) for name, one in estimated.items()}
        ),
    )


def _root(climate: Floats, parameter_spread: Floats) -> Floats:
    """Return U, with UᵀU the covariance of the climate, and beside it that of the parameters' prior."""
    return block_diag(
        np.linalg.qr(climate - climate.mean(axis=0), mode="r") / np.sqrt(len(climate) - 1), np.diag(parameter_spread)
    )


def _offline(table: TwinMethod, layout: StateLayout, observed: Integers, driving: tuple[str, ...]) -> Offline:
    """Couple the winds and the tracers offline, as Haussaire and Bocquet (2015, Sect. 3.1) do."""
    if set(layout.parts) <= set(driving):
        raise InputError("coupling: this model has nothing to couple to its winds; remove the key")
    if table.kind not in ("etkf", "ienks") or table.window["shift"] != 1:
        raise InputError("coupling: the offline forms need the kind etkf or ienks, and a shift of 1")
    both = table.ensemble_method(None)
    return Offline(
        layout=layout,
        driving=driving,
        rows=rows_for(both.lag),
        ensemble_forecast=table.coupling == "offline-2",
        driver=replace(both, lag=0 if table.coupling == "offline-1b" else both.lag),
        driven=replace(
            both,
            lag=0 if table.coupling == "offline-1c" else both.lag,
            inflation=both.inflation * table.offline_inflation,
        ),
        sees_driver=layout.marks("name")[observed] == "wind",
    )

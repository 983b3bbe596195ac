"""Where a run starts, and a twin's truth. Both are kept for the next run in this process that has the same."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar, cast

import jax
import numpy as np

from chemda import progress
from chemda.arrays import Floats
from chemda.case.kinds.coupled.assembly import Physics
from chemda.case.kinds.coupled.errors import balanced_wind_errors, in_model_units
from chemda.case.kinds.coupled.schema import CoupledCase, CoupledTwinTable
from chemda.case.kinds.coupled.windows import Network, ObservedWindow
from chemda.errors import located
from chemda.models.coupled.model import Switches
from chemda.models.coupled.programs import Runner
from chemda.models.coupled.start import spun_up, zonal_start
from chemda.models.interface import State
from chemda.notes import Notes

WEATHER, FIRST_ERROR, NOISE = range(3)  # independent streams of random numbers
_MOST_KEPT = 24
_kept: OrderedDict[Hashable, object] = OrderedDict()
_lock = threading.Lock()
_Value = TypeVar("_Value")


def _key(*parts: object) -> Hashable:
    """Make a key that is equal for equal numbers, so that a changed file is never taken for its former self."""
    leaves, structure = jax.tree.flatten(parts)
    return structure, hashlib.sha256(b"|".join(np.asarray(leaf).tobytes() for leaf in leaves)).digest()


def _remembered(key: Hashable, compute: Callable[[], _Value]) -> _Value:
    with _lock:
        value = cast(_Value | None, _kept.pop(key, None))
    value = compute() if value is None else value
    with _lock:
        _kept[key] = value
        if len(_kept) > _MOST_KEPT:
            _kept.popitem(last=False)
    return value


@dataclass(eq=False)
class Truth:
    runner: Runner
    steps: int  # in a window
    states: list[State]  # at the windows' edges, as far as it has run
    seen: dict[Hashable, Floats] = field(default_factory=dict)

    def at(self, edge: int) -> State:
        while (done := len(self.states) - 1) < edge:
            self.states.append(self.runner.run(self.states[done], done * self.steps, self.steps))
        return self.states[edge]

    def sample(self, networks: Sequence[Network], cycles: int) -> list[Floats]:
        """Return what each network would see without errors."""
        keys = [(one.contents[0], _key(one.contents[1])) for one in networks]
        if new := {key: network for key, network in zip(keys, networks, strict=True) if key not in self.seen}:
            found = [np.zeros(len(network.cycles)) for network in new.values()]
            with progress.task("Running the truth", cycles) as advance:
                for index in range(cycles):
                    window = ObservedWindow.of(list(new.values()), index, self.steps)
                    run = window.run(self.runner, self.at(index))
                    self.states += [run.states[-1]] * (len(self.states) == index + 1)
                    for values, view, seen in zip(found, window.views, run.seen, strict=True):
                        values[view.rows] = seen.values
                    advance("")
            self.seen |= dict(zip(new, found, strict=True))
        return [self.seen[key] for key in keys]


@dataclass(frozen=True, eq=False)
class Nature:
    physics: Physics
    runner: Runner  # the assimilating model
    first: State  # its background at the start
    truth: Truth | None


def _switches(heating: str, active: bool = True) -> Switches:
    return Switches(float(heating == "interactive"), float(active))


def nature_of(case: CoupledCase, physics: Physics, notes: Notes, spin_up: bool = True) -> Nature:
    """Spin up the weather, with linear chemistry. Without `spin_up` the start is zonal, which is quick."""
    twin, true = case.twin or CoupledTwinTable.model_validate({"lead": "0 s"}), physics
    if twin.chemistry:
        with located("twin.chemistry"):
            true = Physics.of(case, twin.chemistry, notes)
    physics = replace(physics, climate=replace(physics.climate, warming=twin.model_bias))
    count, lead = (round(spin_up * span / case.time_step) for span in (case.model.spin_up, twin.lead))
    plain = Runner(true.linear.model)

    def weather() -> tuple[State, Floats]:
        generator = np.random.default_rng([twin.seed, WEATHER])
        return spun_up(
            plain, zonal_start(plain, true.climate, 1e9 * true.coefficients.ozone, generator), -lead - count, count
        )

    state, climatology = _remembered(_key(plain.model, twin.seed, count), weather)

    def runner_of(one: Physics, switches: Switches) -> Runner:
        return Runner(one.model.with_climatology(climatology, case.epoch), switches)

    def led_in(one: Physics, state: State) -> State:
        runner = runner_of(one.linear, _switches(twin.ozone_heating))
        return _remembered(_key(runner.model, runner.switches, state, lead), lambda: runner.run(state, -lead, lead))

    runner = runner_of(physics, _switches(case.model.ozone_heating, not case.method.passive))
    if not case.twin:
        return Nature(physics, runner, runner.completed(state), None)
    errors = balanced_wind_errors(physics.core, twin.wind_error)
    draw = np.random.default_rng([twin.seed, FIRST_ERROR, twin.member]).normal(size=errors.root.shape[1])
    first = led_in(physics, plain.add(state, plain.change(in_model_units(errors.fields(errors.root.apply(draw))))))
    real = runner_of(true, _switches(twin.ozone_heating))
    start = real.completed(led_in(true, state))
    truth = _remembered(
        _key("truth", real.model, real.switches, start, case.steps), lambda: Truth(real, case.steps, [start])
    )
    return Nature(physics, runner, runner.completed(first), truth)

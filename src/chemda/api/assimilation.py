"""`assimilate` cycles a method with the user's own model."""

from collections.abc import Collection, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from chemda import progress
from chemda.api.analysis import Analysis, analysis_of
from chemda.api.arguments import LogNormal, Normal, numbers
from chemda.api.beginning import PRIORS, Beginning, Ensemble
from chemda.api.caller import UNNAMED, Caller, ModelFunction, UserModel, UserState
from chemda.api.positions import Localisation, places_of
from chemda.case.cycling import CycledMethod
from chemda.case.loading import validated
from chemda.case.memory import MemoryEstimate, require_peak
from chemda.errors import InputError, RunError, located
from chemda.methods.cycling.driver import AnalysedBlock, Cycler
from chemda.methods.cycling.layout import StateLayout
from chemda.methods.cycling.system import CompiledMethod, Dynamics
from chemda.methods.independent import idle_warnings, on_workers
from chemda.notes import Notes
from chemda.observations.instruments import Measured, Through

_RANDOM_STEP = (
    "step gives a different result at each call, so its members stayed in this process: "
    "copies of it on workers would all draw the same random numbers."
)

_COPIES_OF_HISTORY = 14

_Prior = Normal | LogNormal | Ensemble


def assimilate(
    step: ModelFunction,
    observed: ArrayLike,
    error: ArrayLike,
    prior: _Prior | Mapping[str, _Prior],
    *,
    observe: ArrayLike | ModelFunction | None = None,
    parameters: Mapping[str, object] | None = None,
    non_negative: bool | Collection[str] = False,
    localisation: Localisation | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    **method: object,
) -> Analysis:
    """Follow a state through observations that have independent errors of standard deviation `error`.

    `prior` describes time 0, and row i of `observed` time i + 1; NaN marks a gap. `step(state, parameters, time)`
    gives the state at the next time, and `observe(state, parameters, time)` one row of simulated values. Both may
    be written with JAX or with NumPy. The members of a NumPy `step` can go to `workers` or a `scheduler`, as in
    `run`. The other keywords are those of a twin's [method] table.
    """
    measured, shape = _measured(observed, error)
    named = isinstance(prior, Mapping) and bool(prior)
    state: Mapping[str, object] = prior if isinstance(prior, Mapping) and named else {UNNAMED: prior}
    estimated = {name: value for name, value in (parameters or {}).items() if isinstance(value, PRIORS)}
    fixed = {name: value for name, value in (parameters or {}).items() if name not in estimated}
    if isinstance(non_negative, bool | np.bool_ | str):
        non_negative = [non_negative] if isinstance(non_negative, str) else list(state) * bool(non_negative)
    beginning, notes = Beginning(state, estimated, non_negative), Notes()
    layout, table = beginning.layout, _table(method, beginning.members, localisation, seed)
    table.warn_of_unused(notes)
    history = _COPIES_OF_HISTORY * len(measured.values) * layout.size + 3 * measured.values.size
    require_peak(
        notes,
        table.memory(layout.size, measured.values.shape[1]),
        MemoryEstimate(history, "the analyses at all times", "Assimilate fewer times in one call."),
    )
    ensemble = beginning.ensemble(table.members, np.random.default_rng(seed))

    caller = Caller(layout, named, fixed, len(measured.values))
    example = np.where(layout.marks("logarithmic"), beginning.scales, beginning.centre)
    with located("step"):
        stepper = caller.wrap(step, example, 0, caller.separate(layout.unpack(example))[0])
    with located("observe"):
        operator = observe if callable(observe) else _linear(observe, layout, shape)
        observer = caller.wrap(operator, example, 1, np.zeros(shape))
    for name, function, needed in (("step", stepper, table.window["lag"]), ("observe", observer, True)):
        if table.variational and needed and function.obstacle:
            advice = "Write it with jax.numpy, or use an ensemble method."
            raise InputError(
                f"{name}: {table.kind} needs its derivative, and JAX cannot trace it. {advice} {function.obstacle}"
            )

    chosen: CompiledMethod[Array]
    if table.variational:
        chosen = table.variational_method(beginning.root())
    else:
        with located("localisation"):
            places = places_of(localisation, layout, shape) if localisation else None
        chosen = table.ensemble_method(places)
    model, ceilings = UserModel(caller, stepper), beginning.ceilings(ensemble)
    dynamics = Dynamics(model=model, layout=layout, steps=1, parameters={}, scales=beginning.scales, ceilings=ceilings)
    instrument = Through(lambda vector, time: jnp.ravel(jnp.asarray(observer(layout.unpack(vector), time))))
    cycler = Cycler(chosen, dynamics, instrument, ensemble, seed)
    with on_workers(workers, scheduler) as cluster:
        random = cluster is not None and not stepper.use_workers()
        blocks = _cycle(cycler, measured)
    notes.warnings += [_RANDOM_STEP] if random else idle_warnings(cluster)
    for function in (stepper, observer):
        if function.error:
            raise function.error
    if cycler.failure:
        raise RunError(f"the assimilation stopped: {cycler.failure}. Check the model there, and the prior's spread.")
    return analysis_of(cycler, blocks, caller, notes)


def _table(
    method: dict[str, object], members: int | None, localisation: Localisation | None, seed: int
) -> CycledMethod:
    keys = {key: value.item() if isinstance(value, np.generic) else value for key, value in method.items()}
    if members and keys.setdefault("members", members) != members:
        raise InputError(f"members: the ensemble that was given has {members}; leave the keyword out")
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**31:
        raise InputError("seed: give a whole number from 0 to 2³¹ - 1")
    if localisation is not None:
        if not isinstance(localisation, Localisation):
            raise InputError("localisation: give a chemda.Localisation, which holds the radius and the positions")
        keys["localisation"] = float(numbers(localisation.radius, "localisation: radius", ()))
    return validated(CycledMethod, keys)


def _measured(observed: ArrayLike, error: ArrayLike) -> tuple[Measured, tuple[int, ...]]:
    """Check the observations, and return them as (time, observation) with the shape of one time's."""
    values = numbers(observed, "observed", gaps=True)
    if not values.ndim or not values.size:
        raise InputError("observed needs a first axis of time, and at least one value")
    errors = numbers(error, "error", values.shape, gaps=True)
    if len(faults := np.argwhere(~np.isnan(values) & ~(errors > 0))):
        raise InputError(f"error: the standard deviation at index {tuple(map(int, faults[0]))} must be above zero")
    return Measured.of(values.reshape(len(values), -1), errors.reshape(len(values), -1)), values.shape[1:]


def _linear(given: ArrayLike | None, layout: StateLayout, shape: tuple[int, ...]) -> ModelFunction:
    """Make an observation operator from a matrix, or else the identity, on the state's fields side by side."""
    size, count = int(np.sum(~layout.marks("parameter"))), int(np.prod(shape))
    matrix = None if given is None else numbers(given, "the matrix")
    if matrix is None and size != count:
        raise InputError(f"the state has {size} values and each time {count} observations; give a function or a matrix")
    if matrix is not None and np.atleast_2d(matrix).shape != (count, size):
        raise InputError(f"the matrix is shaped {matrix.shape}, for {count} observations and a state of {size} values")

    def observe(state: UserState, parameters: object, time: object) -> Array:
        fields = state.values() if isinstance(state, Mapping) else [state]
        flat = jnp.concatenate([jnp.ravel(field) for field in fields])
        return (flat if matrix is None else jnp.dot(matrix, flat)).reshape(shape)

    return observe


def _cycle(cycler: Cycler[Array], measured: Measured) -> list[AnalysedBlock]:
    """Assimilate all times, then windows without observations until the smoother has reached the last time too."""
    count, lag = len(measured.values), cycler.method.lag
    padded = Measured(*(np.pad(array, ((0, lag), (0, 0))) for array in measured))
    records, blocks = (padded, np.minimum(np.arange(count + lag) + 1, count)), []
    with progress.task("Cycling", -(-(count + lag) // cycler.block_length)) as advance:
        while cycler.time < count + lag and not cycler.failure:
            block = jax.tree.map(lambda array: array[cycler.time :][: cycler.block_length], records)
            blocks.append(cycler.assimilate(block))
            advance("")
    return blocks

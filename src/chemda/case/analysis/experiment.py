"""A case of analyses made ready, and what it carries from one cycle to the next."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chemda.arrays import Floats, Times
from chemda.case import needs
from chemda.case.analysis.ensembles import Ensembles, Members
from chemda.case.analysis.keys import require_bounds_kept
from chemda.case.analysis.setting import Fields, Setting
from chemda.case.analysis.sightings import Sightings, with_windows
from chemda.case.analysis.stretches import Stretches
from chemda.case.analysis.updates import Analyst
from chemda.case.cycles.loop import Cycle
from chemda.case.gridded import output
from chemda.case.gridded.background import BackgroundErrors
from chemda.case.gridded.places import Air
from chemda.case.gridded.variables import INSIDE, not_negative
from chemda.case.memory import MemoryEstimate, require_peak
from chemda.case.schema import FieldsCase, TransportCase
from chemda.errors import InputError
from chemda.methods.prior import Prior
from chemda.methods.resuming import RestartState, prefixed, under
from chemda.notes import Notes

_MEMBERS, _TRUTH, _NOISE = range(3)  # independent streams of random numbers
_ENSEMBLES_HELD, _FIELDS_HELD = 8, 40


@dataclass(frozen=True, eq=False)
class Experiment:
    case: TransportCase | FieldsCase
    setting: Setting
    analyst: Analyst
    stretches: Stretches

    @classmethod
    def of(cls, case: TransportCase | FieldsCase, setting: Setting, air: Air, notes: Notes) -> "Experiment":
        setting, windows = with_windows(setting, case, air, notes)
        method, layout = case.method, setting.layout
        tables = {name: one.uncertainty for name, one in case.species.items() if one.uncertainty}
        prior = Prior([estimate.block for estimate in layout.estimates if estimate.block])
        require_bounds_kept(prior, method)
        # Members that differ in anything differ in their fields, which must be mixed alike.
        reacting = isinstance(case, TransportCase) and bool(case.chemistry)
        differing = not method.variational and (setting.members or prior.blocks or reacting)
        others = list(setting.species) if differing else []
        errors = BackgroundErrors.of(tables, others, setting, method, notes)
        background = errors.variables.take(setting.initial(prior.median))
        if not (tables or prior.blocks or setting.members):
            raise InputError("nothing has an uncertainty, so there is nothing to analyse; give a species one")
        _note_certainties(errors, background, notes)
        if method.kind in ("3dvar", "fgat") or not (reacting or prior.blocks):
            _note_unheeded(case, errors, notes)
        members = len(next(iter(setting.members.values()))) if setting.members else method.members
        cells = setting.description["cells"] * len(setting.species)
        observations, unknowns = sum(map(len, layout.sets)), background.size + len(prior.median)
        ensemble = method.has_ensemble * _ENSEMBLES_HELD * members * (cells + observations / setting.cycles)
        modes = method.inner_iterations * (method.variational and method.solver not in ("auto", "lbfgs"))
        solver = needs.of_solver(method.solver if modes else "", -(-observations // setting.cycles), unknowns, modes)
        require_peak(
            notes,
            MemoryEstimate(
                _FIELDS_HELD * (cells + observations), "the fields", "Use a coarser grid, or fewer species."
            ),
            MemoryEstimate(setting.working, "the model's runs", "Shorten method.window, or coarsen the grid."),
            MemoryEstimate(ensemble, "the ensemble", "Use fewer members."),
            solver,
        )
        analyst = Analyst(errors, Ensembles(errors, prior), Sightings(setting, case))
        return cls(case, setting, analyst, Stretches(setting, windows, errors.variables, method.kind == "4dvar"))

    @property
    def prior(self) -> Prior:
        return self.analyst.ensembles.prior

    @cached_property
    def times(self) -> Times:
        """Of the analyses."""
        setting = self.setting
        share = self.analyst.level / setting.steps if setting.steps else 0.5
        return setting.window.times((np.arange(setting.cycles) + share) * setting.window.duration / setting.cycles)

    def _generator(self, stream: int, index: int) -> np.random.Generator:
        seed = self.case.twin.seed if stream != _MEMBERS and self.case.twin else self.case.method.seed
        return np.random.default_rng([seed, stream, index])

    def begin(self) -> RestartState:
        setting, errors, prior = self.setting, self.analyst.errors, self.prior
        fields = setting.initial(prior.median)
        before = errors.variables.take(fields)
        carried = prefixed(analysis=fields, free=fields if setting.steps else {})
        carried |= {"gaussian": np.zeros(len(prior.median)), "increments": np.zeros((2, *before.shape))}
        if self.case.method.has_ensemble:
            members = self._first_members(fields)
            carried |= prefixed(members=members.fields) | {"members": members.gaussian}
        if self.case.twin:
            generator = self._generator(_TRUTH, 0)
            values, _ = not_negative(errors.variables.moved(before, errors.draws(before, 1, generator)[0]), before)
            carried |= prefixed(truth=errors.variables.put(fields, values))
            carried["truth"] = prior.values(generator.normal(size=prior.root.shape[1]))
        return carried

    def _first_members(self, fields: Fields) -> Members:
        ensembles, generator = self.analyst.ensembles, self._generator(_MEMBERS, 0)
        if not (given := self.setting.members):
            return ensembles.drawn(fields, generator)
        draws = self.prior.root.apply(
            generator.normal(size=(len(next(iter(given.values()))), self.prior.root.shape[1]))
        )
        return ensembles.inflated(Members(given, draws - draws.mean(axis=0)), generator)

    def step(self, index: int, carried: RestartState) -> tuple[RestartState, Cycle]:
        analyst, stretch, roles, values = self.analyst, self.stretches[index], {}, {}
        observed = analyst.sightings.values[stretch.rows]
        for role, unknowns in (("free", self.prior.median), ("truth", carried.get("truth"))):
            if unknowns is not None and (fields := under(role, carried)):
                _, roles[role], samples = stretch.run(fields, unknowns)
                values[role] = stretch.simulated(samples, unknowns)
        if self.case.twin:
            noise = self._generator(_NOISE, index).normal(size=len(observed))
            observed = values.pop("truth") + analyst.sightings.errors[stretch.rows] * noise

        members = Members(under("members", carried), carried["members"]) if "members" in carried else None
        if members and index:
            members = analyst.ensembles.inflated(members, self._generator(_MEMBERS, index))
        if members and not self.case.method.variational:
            update = analyst.ensemble(stretch, members, observed)
        else:
            update = analyst.variational(stretch, under("analysis", carried), carried["gaussian"], members, observed)

        if self.setting.layout.biases:
            stages = {"bias_prior": carried["gaussian"], "bias_posterior": update.gaussian}
            values |= {key: stretch.bias(self.prior.of_gaussian(one.copy())) for key, one in stages.items()}
        variables = analyst.errors.variables
        increment = variables.take(update.posterior) - variables.take(update.prior)
        carried = carried | prefixed(analysis=update.last, **roles) | {"gaussian": update.gaussian}
        carried["increments"] = carried["increments"] + np.stack([increment, increment**2]) / self.setting.cycles
        if update.members:
            carried |= prefixed(members=update.members.fields) | {"members": update.members.gaussian}
        if update.unknown_variances is not None:
            carried["variances"] = update.unknown_variances
        numbers = update.numbers | output.totals(self.setting, self.unknowns(carried))
        if self.case.twin:
            numbers |= self._scores(
                roles["truth"], {"posterior": update.last, "free": roles.get("free")}, update.members
            )
        saved = output.cycle_fields(self.setting, variables, update, self.times[index])
        return carried, Cycle(stretch.rows, values | update.values, numbers, saved)

    def unknowns(self, carried: RestartState) -> Floats:
        return self.prior.of_gaussian(carried["gaussian"].copy())

    def _scores(self, truth: Fields, estimates: dict[str, Fields | None], members: Members | None) -> dict[str, float]:
        """Root-mean-square values at the cycle's end, over the cells of the layers that are analysed, by area."""
        setting, scores = self.setting, {}
        for name in setting.species:
            layers = self.analyst.errors.variables.layers.get(name, slice(None))
            errors = {f"rmse_{stage}": one[name] - truth[name] for stage, one in estimates.items() if one}
            errors |= {"spread": members.fields[name].std(axis=0, ddof=1)} if members else {}
            for key, error in errors.items():
                mean = np.average(np.mean(error[INSIDE][layers] ** 2, axis=0), weights=setting.grid.area)
                scores[f"{name}_{key}"] = float(np.sqrt(mean)) * setting.shown(name)[1]
        return scores


def _note_certainties(errors: BackgroundErrors, background: Floats, notes: Notes) -> None:
    stds = errors.std(background) * np.where(errors.variables.in_logarithm, background, 1.0)
    for name, std in output.by_species(errors.variables, stds).items():
        if name in errors.tables and not std.any():
            notes.warn(
                f"{name} starts with no uncertainty, as it is zero everywhere. Give it an initial value, or std."
            )
    for name, fields in (errors.setting.members or {}).items():
        if not np.ptp(fields, axis=0).any():
            notes.warn(f"All members have the same {name}, so the ensemble knows nothing of its errors.")


def _note_unheeded(case: TransportCase | FieldsCase, errors: BackgroundErrors, notes: Notes) -> None:
    """Where nothing links one species to the observations of another."""
    for name, table in case.observations.items():
        if table.use == "assimilate" and table.species not in errors.variables.layers:
            notes.warn(
                f"'{name}' cannot change the fields, as {table.species} has no uncertainty. Give it one, or set "
                'use = "validate".'
            )

"""A model whose state is a field of each species on a grid, as the engine sees it."""

from dataclasses import dataclass, replace
from functools import cached_property

import jax
import numpy as np
import xarray as xr

from chemda.arrays import Integers
from chemda.assimilation import AnalysisModel, Ending, Layout, StateVariables, WindowAnalysis, WindowRecord
from chemda.case.gridded.instrument import Instrument, LowestLayers, Observer
from chemda.case.gridded.output import FieldOutput
from chemda.case.gridded.variables import Concentrations
from chemda.case.gridded.windows import Incrementing, Programs, WindowOperators
from chemda.case.schema import Observing
from chemda.errors import InputError
from chemda.methods.resuming import RestartState
from chemda.notes import Notes
from chemda.observations.windows import Windows
from chemda.tables import Json


@dataclass(frozen=True, eq=False)
class WindowedInstruments:
    """The instruments of a run. Each observation belongs to the one window that holds it whole."""

    layout: Layout
    observer: Observer
    windows: dict[str, Windows]
    linear: bool

    @classmethod
    def of(
        cls, instruments: dict[str, Instrument], layout: Layout, steps: int, count: int, lowest: LowestLayers = None
    ) -> "WindowedInstruments":
        """Share the observations out among `count` windows of so many `steps`."""
        shared = {name: one.in_windows(steps, count) for name, one in instruments.items()}
        whole = {name: one for name, (one, _) in shared.items()}
        windows = {name: one for name, (_, one) in shared.items() if one}
        layout = replace(layout, sets=[group for one in whole.values() for group in one.sets])
        return cls(layout, Observer.of(whole, layout, lowest), windows, all(one.linear for one in whole.values()))

    def in_window(self, index: int, programs: Programs) -> tuple[Integers, WindowOperators]:
        """Return the rows of a window's observations, and their operators."""
        operators, rows, slots, size = {}, [np.zeros(0, int)], [np.zeros(0, int)], 0
        for name, windows in self.windows.items():
            operators[name], results = windows[index]
            rows.append(self.layout.rows[name].start + results)
            slots.append(size + np.arange(len(results)))
            size += operators[name].means.count
        own = WindowOperators(programs, self.observer, jax.device_put(operators), np.concatenate(slots))
        return np.concatenate(rows), own


def incrementing_of(layout: Layout, variables: StateVariables) -> Incrementing:
    return Incrementing(len(layout.prior.median), list(variables.parts()), variables.logarithmic)


@dataclass(eq=False, kw_only=True)
class GriddedModel(AnalysisModel):
    variables: Concentrations
    instruments: WindowedInstruments
    programs: Programs

    def __post_init__(self) -> None:
        self.effort = self.programs.forward.effort

    @cached_property
    def output(self) -> FieldOutput:
        assert self.times is not None
        return FieldOutput(self.variables.geometry, self.variables, self.times)

    @property
    def busiest(self) -> int:
        of_rows = (windows.of_result for windows in self.instruments.windows.values())
        return int(np.bincount(np.concatenate([np.zeros(1, int), *of_rows])).argmax())

    def record(self, index: int, analysis: WindowAnalysis, carried: RestartState) -> WindowRecord:
        return self.output.record(index, analysis, carried)

    def describe(self, ending: Ending) -> tuple[xr.Dataset, Json]:
        return self.output.describe(ending, runs=bool(self.description["steps"]))

    def review_uncertainties(self, case: Observing, linked: bool, notes: Notes) -> None:
        """Refuse a case with nothing to analyse, and warn of what cannot change.

        Species are `linked` if the model lets the observations of one change another.
        """
        variables = self.variables
        if not (variables.tables or self.layout.prior.blocks or self.members):
            raise InputError("nothing has an uncertainty, so there is nothing to analyse; give a species one")
        if self.method.variational and self.method.hybrid and not variables.tables:
            raise InputError("method.hybrid mixes an ensemble with a species' uncertainty; give a species one")
        background = variables.take(self.initial(self.layout.prior.median))
        stds = variables.std(background) * np.where(variables.in_logarithm, background, 1.0)
        for name in (name for name in variables.tables if not stds[variables.rows[name]].any()):
            notes.warn(
                f"{name} starts with no uncertainty, as it is zero everywhere. Give it an initial value, or std."
            )
        for name in (name for name, fields in (self.members or {}).items() if not np.ptp(fields, axis=0).any()):
            notes.warn(f"All members have the same {name}, so the ensemble knows nothing of its errors.")
        for name, table in () if linked else case.observations.items():
            if table.use == "assimilate" and table.species not in variables.layers:
                notes.warn(
                    f"'{name}' cannot change the fields, as {table.species} has no uncertainty. Give it one, or set "
                    'use = "validate".'
                )

"""The `fields` kind: one analysis of the fields of a user's own model."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from chemda.arrays import Floats
from chemda.assimilation import Ending, Forecast, Layout, Method, State, WindowModel
from chemda.case.gridded.geometry import Geometry
from chemda.case.gridded.instruments import instruments_of
from chemda.case.gridded.model import GriddedModel, WindowedInstruments, incrementing_of
from chemda.case.gridded.places import Places
from chemda.case.gridded.variables import Concentrations
from chemda.case.gridded.windows import AtOnce, GriddedWindow, Programs
from chemda.case.kinds import Kind
from chemda.case.kinds.fields.files import ModelFiles
from chemda.case.kinds.fields.schema import FieldsCase
from chemda.errors import InputError
from chemda.grids.weights import midpoints
from chemda.io.cropping import Window
from chemda.linalg.kernels import threads_for
from chemda.methods.forward import FunctionForward
from chemda.methods.resuming import under
from chemda.notes import Notes
from chemda.tables import Json


class _FieldsWindow(GriddedWindow):
    def run_members(self, states: Sequence[State], unknowns: Sequence[Floats]) -> list[Forecast]:
        """Observe each member here, which is quicker than sending it anywhere."""
        return list(map(self.run, states, unknowns))


@dataclass(eq=False, kw_only=True)
class FieldsModel(GriddedModel):
    files: ModelFiles
    folder: Path | None = None

    def initial(self, unknowns: Floats) -> State:
        return self.files.background

    def window(self, index: int) -> WindowModel:
        return _FieldsWindow(self, index, *self.instruments.in_window(index, self.programs))

    def write_to(self, folder: Path | None, replacing: bool) -> None:
        self.files.require_room(folder, replacing)
        self.folder = folder

    def describe(self, ending: Ending) -> tuple[xr.Dataset, Json]:
        dataset, summary = super().describe(ending)
        copies = self.files.write(self.folder, under("analysis", ending.carried), under("members", ending.carried))
        return dataset, summary | {"files": copies}


def build(case: FieldsCase, notes: Notes) -> FieldsModel:
    method, files, period = _method_of(case), ModelFiles(case, notes), Window(case.start, case.end)
    air, grid, heights = files.air, files.air.grid, midpoints(files.air.face_heights)
    mean_heights = np.sum(heights * grid.area, axis=(1, 2)) / grid.area.sum()
    geometry = Geometry(grid, period, files.species, lambda _: air.face_pressure, air.surface_altitude, mean_heights)
    found = instruments_of(case, files.species, Places(air, period, 1), notes)
    instruments = WindowedInstruments.of(found, Layout([], [], []), 1, 1, files.lowest)

    variables = Concentrations.of(case, () if method.variational else files.species, geometry, method, notes)
    function = AtOnce(instruments.observer, incrementing_of(instruments.layout, variables))
    linear = instruments.linear and not variables.logarithmic
    (layers, rows, columns), members = heights.shape, len(case.model.ensemble or ())
    model = FieldsModel(
        layout=instruments.layout,
        description={
            "kind": "fields",
            "text": f"your own, on {columns} × {rows} columns ({grid}) and {layers} layers"
            + f", with {members} members" * bool(members),
            "window": str(period),
            "domain": str(grid),
            "shape": list(heights.shape),
            "cells": heights.size,
            "steps": 0,
            "members": members,
        },
        method=method,
        variables=variables,
        times=period.times(np.array([period.duration / 2])),
        members=files.members,
        instruments=instruments,
        programs=Programs(FunctionForward(function, None, linear, threads_for(heights.size))),
        files=files,
    )
    model.review_uncertainties(case, not method.variational and bool(model.layout.prior.blocks), notes)
    return model


def _method_of(case: FieldsCase) -> Method:
    """Return the method, whose kind by default follows from the files."""
    model, method = case.model, case.method
    kind = method.kind if method.given("kind") else "3dvar" if model.background else "letkf"
    if method.given("members"):
        raise InputError("method.members: the model's files settle this; remove it")
    if model.ensemble and len(model.ensemble) < 2:
        raise InputError("model.ensemble: it needs at least two files; name a single one as background")
    if model.background and model.background.resolve() in {path.resolve() for path in model.ensemble or ()}:
        raise InputError(
            f"model.ensemble: {model.background} is the background too, and one copy cannot hold both analyses; leave "
            "it out of the ensemble"
        )
    if kind == "letkf" and (model.background or not model.ensemble):
        raise InputError("model: the LETKF takes an ensemble and no background; name only the members' files")
    if kind == "3dvar" and not model.background:
        raise InputError("model.background is missing, and 3D-Var needs it; add it")
    if kind == "3dvar" and bool(model.ensemble) != bool(method.hybrid):
        raise InputError("3D-Var uses model.ensemble only in a hybrid; give it together with a method.hybrid above 0")
    return method.model_copy(update={"kind": kind}).method()


KINDS = {"fields": Kind(FieldsCase, build, frozenset({"state", "species", "records", "retrievals"}))}

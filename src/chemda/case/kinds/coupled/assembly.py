"""The models that a case describes."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from chemda.case.chemistry import ROUGH_OZONE, defined, month_of
from chemda.case.kinds.coupled.schema import CoupledCase, CoupledChemistryTable
from chemda.case.memory import MemoryEstimate, require_peak
from chemda.chemistry import linoz
from chemda.chemistry.linearising import default_coefficients
from chemda.chemistry.solver import Solver
from chemda.errors import InputError, located, suggest
from chemda.io.linoz import read_linoz
from chemda.io.mechanisms import read_scheme
from chemda.models.coupled.climate import LONG_LIVED, Climate
from chemda.models.coupled.core import Core
from chemda.models.coupled.mechanism import CHEMISTRY_BOTTOM, UpperChemistry
from chemda.models.coupled.model import Coupled, with_troposphere
from chemda.notes import Notes

_RADICALS = ("O", "O1D", "OH", "HO2", "Cl", "NO3")
_FIELDS_HELD = 120  # for each step of a window, by its derivative
_COMPILING = 60_000_000  # values; its programs are far larger than those of the other models


@dataclass(frozen=True, eq=False)
class Physics:
    """A climate with its chemistry. The season is that of the start, for good."""

    climate: Climate
    coefficients: linoz.Coefficients  # (layer, lat)
    mechanism: UpperChemistry | None

    @classmethod
    def of(cls, case: CoupledCase, table: CoupledChemistryTable, notes: Notes) -> "Physics":
        model, month = case.model, month_of(case.start)
        dtype = "float64" if model.precision == "double" else "float32"
        core = Core(model.truncation, model.layers, model.top, case.time_step, dtype)
        fields = _FIELDS_HELD * (case.steps if case.method.kind == "4dvar" else 1)
        values = _COMPILING + fields * core.layers * len(core.lat) * len(core.lon)
        require_peak(notes, MemoryEstimate(values, "the model", "Lower model.truncation, or shorten method.window."))
        climate = Climate(core, -1.0 if 3.5 <= month < 9.5 else 1.0, model.vortex, model.waves)
        if table.mechanism == "linoz" and not table.table:
            notes.warn(ROUGH_OZONE)
        coefficients = read_linoz(table.table, notes) if table.table else _built_in(case.epoch, core.layers, core.top)
        found = coefficients.at(month, core.lat, core.pressure[:, None])
        mechanism = None if table.mechanism == "linoz" else _mechanism(case, table, core, notes)
        return cls(climate, with_troposphere(found, core.pressure), mechanism)

    @property
    def core(self) -> Core:
        return self.climate.core

    @property
    def model(self) -> Coupled:
        return Coupled.of(self.climate, self.coefficients, self.mechanism)

    @property
    def linear(self) -> "Physics":
        return replace(self, mechanism=None)


@lru_cache(maxsize=4)
def _built_in(time: float, layers: int, top: float) -> linoz.LinozTable:
    pressure, lat = Core(0, layers, top, 0.0).pressure, np.arange(-87.5, 90, 7.0)
    pressure = np.append(CHEMISTRY_BOTTOM, pressure[pressure < CHEMISTRY_BOTTOM])
    found = default_coefficients(time, lat[:, None], pressure)
    return linoz.LinozTable(lat, pressure, linoz.Coefficients._make(np.stack([one] * 12) for one in found))


def _mechanism(case: CoupledCase, table: CoupledChemistryTable, core: Core, notes: Notes) -> UpperChemistry:
    scheme = read_scheme(table.mechanism, notes)
    if "O3" not in scheme.species:
        raise InputError("the coupled model needs a mechanism with the variable species O3, spelled so")
    scheme = defined(scheme, table, notes)
    staying = [name for name in scheme.species if name in (*_RADICALS, *scheme.short_lived)]
    with located("short_lived"):
        for name in (staying := staying if table.short_lived is None else table.short_lived):
            if name not in (others := [one for one in scheme.species if one not in ("O3", *LONG_LIVED)]):
                raise InputError(f"'{name}' is no species of the mechanism that may stay. {suggest(name, others)}")
    solver, exact = Solver(table.rtol, table.atol), case.method.kind == "4dvar" and not case.method.passive
    mechanism = UpperChemistry(core, scheme, solver, case.epoch, tuple(dict.fromkeys(staying)), exact)
    scheme.needs(mechanism.conditions(np.ones((1, 1, 1)), 1.0)).refuse_unknown(
        "under the chemistry's functions and values"
    )
    if table.mechanism != "stratosphere":
        notes.warn(
            "Initial values and fixed species are concentrations, so a number in the mechanism holds at every height. "
            'To follow the air, define them as in "1e-9 * AIR_DENSITY" in a file of definitions.'
        )
    if twice := [name for name in LONG_LIVED if name in scheme.species]:
        notes.warn(f"{twice[0]} is lost both by the mechanism and at the model's own rate.")
    return mechanism

"""All the experiments share one twin, and one way to run its cases."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chemda.arrays import Floats
from chemda.assimilation.cycling import Cycle, Cycling
from chemda.case.kinds.coupled.assembly import Physics
from chemda.case.kinds.coupled.kind import build
from chemda.case.kinds.coupled.model import CoupledModel
from chemda.case.kinds.coupled.nature import nature_of
from chemda.case.kinds.coupled.schema import CoupledCase
from chemda.case.loading import merged, validate
from chemda.io.extras import columns_of
from chemda.io.results import netcdf_writer, write_together
from chemda.io.statistics import Statistics, dataset_of
from chemda.methods.resuming import RestartState
from chemda.notes import Notes
from chemda.tables import Json

TRACERS = ("O3", "N2O", "CH4")
METEOROLOGY = ("wind", "divergent_wind", "temperature", "surface_pressure")
PREDICTORS = ["constant", "scan_angle^2"]
_START = np.datetime64("2003-08-17T00")
_FILES = threading.Lock()  # the netCDF library is not safe for threads


def _set(network: str, quantity: str, absolute: str, relative: float = 0.0, **keys: object) -> Json:
    return {"network": network, "quantity": quantity, "error": {"absolute": absolute, "relative": relative}, **keys}


# A coarse model's tracers have weak gradients, so their errors are smaller than those of MIPAS.
SETS = {
    "sondes_u": _set("sondes", "u", "2 m s-1"),
    "sondes_v": _set("sondes", "v", "2 m s-1"),
    "sondes": _set("sondes", "temperature", "0.8 K"),
    "barometers": _set("sondes", "surface_pressure", "0.7 hPa", every="6 h"),
    "nadir_low": _set("nadir", "radiance", "0.3 K", channels=[5, 6, 7, 8, 9], local_time=14.0),
    "nadir": _set("nadir", "radiance", "0.4 K", channels=[10, 11, 12, 13, 14], local_time=14.0),
    "limb": _set("limb", "temperature", "1 K"),
    "O3": _set("limb", "O3", "10 ppb", 0.02),
    "N2O": _set("limb", "N2O", "1 ppb", 0.02),
    "CH4": _set("limb", "CH4", "5 ppb", 0.02),
}
TROPOSPHERIC = ("sondes_u", "sondes_v", "sondes", "barometers", "nadir_low")
FIRST_GUESS = {
    "wind": {"std": "1.5 m s-1", "length": "1500 km"},
    "divergent_wind": {"std": "0.3 m s-1", "length": "1500 km"},
    "temperature": {"std": "0.4 K", "length": "1500 km"},
    "surface_pressure": {"std": "0.3 hPa"},
} | {name: {"relative": 0.1, "length": "1200 km", "depth": "4 km"} for name in TRACERS}  # the paper's first 10%


@dataclass(frozen=True)
class Size:
    truncation: int
    layers: int
    spin_up: int  # days
    burn_in: int  # cycles of 6 hours
    cycles: int  # of FGAT
    cycles_of_4dvar: int  # which follow those
    members: int
    free_days: int  # for the Canadian Quick Covariance
    forecast_days: int
    forecasts: int
    seeds: tuple[int, ...]


DEFAULT = Size(21, 12, 30, 2, 8, 3, 4, 10, 7, 1, (1, 2, 3))
FULL = Size(42, 24, 60, 8, 56, 12, 6, 30, 10, 7, (1, 2, 3, 4, 5))


def from_file(path: str, *names: str) -> Json:
    return {name: {"statistics": path} for name in names}


@dataclass(frozen=True, eq=False)
class Twin:
    size: Size
    folder: Path  # of the statistics
    seed: int

    def prepare(self, sets: tuple[str, ...], uncertainty: Json, changes: Json, cycles: int = 0) -> CoupledModel:
        """Build an experiment, always with the tropospheric sets. `changes` has dotted keys, as a sweep does."""
        size = self.size
        tables = {
            "start": str(_START),
            "end": str(_START + np.timedelta64(6 * (cycles or size.cycles), "h")),
            "model": {
                "kind": "coupled",
                "truncation": size.truncation,
                "layers": size.layers,
                "precision": "single",
                "spin_up": f"{size.spin_up} d",
            },
            "twin": {"seed": self.seed, "burn_in": size.burn_in},
            "uncertainty": uncertainty,
            "observations": {name: SETS[name] for name in (*TROPOSPHERIC, *sets)},
        }
        case = validate(self.folder / "study.toml", "", merged(tables, changes)).case
        assert isinstance(case, CoupledCase)
        # Nature is kept once it is made, and making it outside the lock holds up no other thread.
        nature_of(case, Physics.of(case, case.chemistry, Notes()), Notes())
        with _FILES:
            return build(case, Notes())

    def save(self, name: str, statistics: Statistics) -> str:
        with _FILES:
            write_together(self.folder, {name: netcdf_writer(dataset_of(statistics))})
        return name


@dataclass(frozen=True, eq=False)
class TwinRun:
    experiment: CoupledModel
    carried: RestartState
    cycles: list[Cycle]

    @classmethod
    def of(
        cls,
        experiment: CoupledModel,
        start: RestartState | None = None,
        first: int = 0,
        watch: Callable[[RestartState], object] = lambda _: None,
    ) -> "TwinRun":
        """Cycle an experiment from the beginning, or from what another has carried to the cycle `first`.

        `watch` sees what each cycle carries on.
        """
        cycling, cycles = Cycling(experiment), []
        analysis = {key: one for key, one in (start or {}).items() if key.startswith("analysis")}
        carried = cycling.begin(free=False) | analysis
        for index in range(first, experiment.case.cycles):
            carried, cycle = cycling.step(index, carried)
            cycles.append(Cycle(cycle.rows, cycle.values, cycle.numbers))
            watch(carried)
        return cls(experiment, carried, cycles)

    def squares(self, stage: str) -> Floats:
        """Return the mean square errors after the burn-in, as (scored variable, layer, lat)."""
        return self.carried[f"errors/{stage}"][:, 1]

    def table(self, name: str) -> dict[str, np.ndarray]:
        """Return a set's columns after the burn-in, with its `truth`, `background` and the `correction` within that."""
        model, truth, twin = self.experiment, self.experiment.nature.truth, self.experiment.case.twin
        assert truth and twin
        network, group = model.networks[name], next(group for group in model.layout.sets if group.name == name)
        order = np.argsort(np.concatenate([cycle.rows for cycle in self.cycles]))[model.layout.rows[name]]
        columns = columns_of(group.data) | {"truth": truth.sample([network], len(self.cycles))[0]}
        for key, own in ({"background": "prior"} | ({"correction": "bias_prior"} if group.bias else {})).items():
            columns[key] = np.concatenate([cycle.values[own] for cycle in self.cycles])[order]
        return {key: values[network.cycles >= twin.burn_in] for key, values in columns.items()}

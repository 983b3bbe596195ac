"""The twin has two synthetic worlds of ozone: a true one, and a model of it with other winds and other sources.

Ozone is made in the stratosphere, from methane, over polluted lands and in tropical storms. It is lost everywhere at
one rate, and at the ground. No error is drawn from any covariance.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from chemda.arrays import Floats
from chemda.case.loading import validate
from chemda.case.preparation import prepare
from chemda.io.results import write_together
from chemda.io.retrievals import stored
from chemda.studies.circulation import LEVELS, axes_of, circulation
from chemda.studies.inputs import coordinates, write_table
from chemda.studies.singh import instruments
from chemda.studies.sweeping import run
from chemda.tables import Json

RESOLUTION, LAYERS = (4, 5), 23
_DAY = np.timedelta64(1, "D")
# Latitude, longitude, their half widths in degrees, Tg a year in the model, and the truth's multiple of that.
_POLLUTION = (
    (38, -88, 9, 14, 105, 1.35),
    (37, -118, 7, 8, 28, 1.2),
    (48, 12, 8, 20, 82, 0.85),
    (33, 116, 10, 14, 120, 1.5),
    (23, 80, 8, 10, 60, 1.2),
    (-8, 24, 9, 13, 95, 1.3),
    (-11, -55, 9, 12, 60, 0.7),
    (60, 110, 7, 30, 25, 1.8),
)
_LIGHTNING = (
    (30, -95, 11, 18, 80, 2.5),
    (5, 22, 12, 22, 210, 1.1),
    (0, -65, 12, 18, 150, 0.8),
    (15, 105, 15, 35, 210, 1.3),
)
_METHANE = ((20, 0, 65, np.inf, 2400, 1.1),)
_STRATOSPHERE = ((62, 0, 24, np.inf, 3600, 1.15), (-62, 0, 24, np.inf, 3600, 0.9), (0, 0, 30, np.inf, 900, 1.0))
# Each source has its places, and its shares between heights in km.
_SOURCES: dict[str, tuple[tuple[tuple[float, ...], ...], list[tuple[int, int, float]]]] = {
    "methane": (_METHANE, [(0, 2, 0.4), (2, 5, 0.35), (5, 9, 0.25)]),
    "pollution": (_POLLUTION, [(0, 2, 0.6), (2, 5, 0.4)]),
    "lightning": (_LIGHTNING, [(3, 7, 0.55), (7, 12, 0.45)]),
    "stratosphere": (_STRATOSPHERE, [(6, 9, 0.05), (9, 12, 0.1), (12, 14, 0.15), (14, 16, 0.25), (16, 18, 0.45)]),
}


@dataclass(frozen=True)
class OzoneWorld:
    folder: Path
    start: np.datetime64  # of the assimilation
    days: int
    spin_up: int  # days before that, in which the two worlds drift apart from one climatology
    scored: int  # the last so many days

    @property
    def end(self) -> np.datetime64:
        return self.start + self.days * _DAY

    @property
    def scored_from(self) -> np.datetime64:
        return self.end - self.scored * _DAY

    def tables(self, start: np.datetime64, end: np.datetime64, initial: str, truth: bool = False) -> Json:
        """Return a case without observations, which starts from `O3_final` in the file `initial`."""
        which = "truth" if truth else "model"
        sources = {
            name: {
                "species": "O3",
                "file": str(self.folder / "sources.nc"),
                "variable": f"{name}_{which}",
                "injection": [{"height": [f"{low} km", f"{high} km"], "share": share} for low, high, share in shares],
            }
            for name, (_, shares) in _SOURCES.items()
        }
        model = {"kind": "transport", "layers": LAYERS, "top": "30 hPa", "memory": "6 GB"}
        ozone = {"lifetime": "28 d", "deposition_velocity": "0.1 cm s-1"}
        return {
            "start": f"{start}Z",
            "end": f"{end}Z",
            "model": model | {"meteorology": str(self.folder / f"winds-{which}.nc")},
            "species": {"O3": ozone | {"initial": {"file": str(self.folder / initial), "variable": "O3_final"}}},
            "sources": sources,
        }

    def observations(self) -> Json:
        tes, sondes = ({"file": str(self.folder / name), "species": "O3"} for name in ("tes.nc", "sondes.csv"))
        return {"tes": tes, "sondes": sondes | {"use": "validate"}}

    def spin(self, start: np.datetime64, end: np.datetime64, initial: str, final: str, truth: bool = False) -> None:
        """Make a free run, as one analysis without observations."""
        tables = self.tables(start, end, initial, truth)
        tables["species"]["O3"]["uncertainty"] = {"relative": 1}
        result = run(**tables, method={"kind": "3dvar", "window": f"{(end - start) / _DAY} d"})
        write_together(self.folder, {final: result[["O3_final", "surface_pressure", "top"]].to_netcdf})

    def write(self) -> xr.Dataset:
        """Write all inputs, with model.nc at the start and later.nc where the scoring begins. Return the retrievals."""
        first, generator = self.start - self.spin_up * _DAY, np.random.default_rng(0)
        for variant, which in enumerate(("truth", "model")):
            winds = circulation(first, 24 * (self.spin_up + self.days), RESOLUTION, variant=variant)
            write_together(self.folder, {f"winds-{which}.nc": winds.to_netcdf})
        write_together(self.folder, {"sources.nc": _fluxes().to_netcdf, "climatology.nc": _climatology().to_netcdf})
        self.spin(first, self.start, "climatology.nc", "truth.nc", truth=True)
        self.spin(first, self.start, "climatology.nc", "model.nc")
        self.spin(self.start, self.scored_from, "model.nc", "later.nc")

        retrievals = instruments.survey(self.start, self.days, generator)
        sondes = instruments.launches(self.scored_from + np.arange(self.scored) * _DAY)
        self._save(retrievals, sondes)
        sets = {name: table | {"use": "validate"} for name, table in self.observations().items()}
        tables = self.tables(self.start, self.end, "truth.nc", truth=True) | {"observations": sets}
        model = prepare(validate(self.folder / "truth.toml", "", tables)).inversion
        true = {name: model.forward(model.layout.given)[rows] for name, rows in model.layout.rows.items()}
        retrievals = instruments.with_noise(retrievals, true["tes"].reshape(retrievals["value"].shape), generator)
        sondes = sondes.iloc[model.layout.sets[-1].data["row"].values]
        noise = generator.normal(1, instruments.SONDE_ERROR, len(sondes))
        self._save(retrievals, sondes.assign(value=true["sondes"] * noise))
        return retrievals

    def _save(self, retrievals: xr.Dataset, sondes: pd.DataFrame) -> None:
        stored.write(retrievals, self.folder / "tes.nc")
        write_table(self.folder / "sondes.csv", sondes)


def _fluxes() -> xr.Dataset:
    lat, lon = axes_of(RESOLUTION)
    fluxes = xr.Dataset(coords=coordinates(lat, lon))
    area = 5.1e14 * np.cos(np.radians(lat))[:, None] / (np.cos(np.radians(lat)).sum() * len(lon))

    def flux(north: float, east: float, length: float, width: float, total: float) -> Floats:
        shape = np.exp(-(((lat[:, None] - north) / length) ** 2) - (((lon - east + 180) % 360 - 180) / width) ** 2)
        return total * 1e9 / 3.156e7 * shape / np.sum(shape * area)

    for name, (patches, _) in _SOURCES.items():
        for which in ("model", "truth"):
            values = sum(flux(*patch[:5]) * (patch[5] if which == "truth" else 1.0) for patch in patches)
            fluxes[f"{name}_{which}"] = ("lat", "lon"), values, {"units": "kg m-2 s-1"}
    return fluxes


def _climatology() -> xr.Dataset:
    (lat, lon), levels = axes_of(RESOLUTION), np.array(LEVELS, float)
    values = instruments.climatology(100 * levels[:, None, None], lat[:, None]) * np.ones(len(lon))
    return xr.Dataset({"O3_final": (("level", "lat", "lon"), values, {"units": "ppb"})}, coordinates(lat, lon, levels))

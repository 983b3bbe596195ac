"""3D-Var and 4D-Var are run with each correlation length (Sects. 5.2 and 5.3, Figs. 3 to 7)."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.typing import ColorType

from chemda import progress
from chemda.report.analyses import level_figure
from chemda.report.drawing import Picture, panels, picture, signed
from chemda.studies.findings import Findings
from chemda.studies.singh.instruments import STATIONS
from chemda.studies.singh.world import OzoneWorld
from chemda.studies.sweeping import listed, run
from chemda.tables import Json

LENGTHS = (0, 500, 1000, 1500)  # km, zonal
METHODS: dict[str, Json] = {
    "3D-Var": {"kind": "3dvar", "window": "4 h", "solver": "lbfgs", "inner_iterations": 8, "tolerance": 1e-12},
    "4D-Var": {"kind": "4dvar", "solver": "lbfgs", "inner_iterations": 12, "tolerance": 1e-12},
}
WINDOW = np.timedelta64(5, "D")
_SPREAD, _NUGGET, _LOW_LAYERS = 0.2, 0.2, 10
_BANDS = {"low": (40_000, np.inf), "high": (0, 18_000), "all": (0, np.inf)}  # Pa
_AT_SONDES = {
    "sondes_observed_pressure": "pressure",
    "sondes_observed": "sonde",
    "sondes_simulated_free": "free_at_sonde",
    "sondes_simulated_posterior": "analysis_at_sonde",
}


def tables_of(world: OzoneWorld, start: np.datetime64, end: np.datetime64, length: float, **more: str) -> Json:
    """Return a case's tables, with a meridional length of four fifths of the zonal one, as in the paper."""
    tables = world.tables(start, end, "model.nc" if start == world.start else "later.nc")
    correlation = {"length": [f"{length} km", f"{0.8 * length} km"], "nugget": _NUGGET, **more} if length else {}
    tables["species"]["O3"]["uncertainty"] = {"relative": _SPREAD, **correlation}
    return tables | {"observations": world.observations()}


def analyses(world: OzoneWorld, method: str) -> xr.Dataset:
    """Return, for each length, the values at the sondes and the mean of the lowest layers at the end."""
    span = (world.start, world.end) if method == "3D-Var" else (world.scored_from, world.scored_from + WINDOW)
    runs = []
    with progress.task(method, len(LENGTHS)) as advance:
        for length in LENGTHS:
            result = run(**tables_of(world, *span, length), method=METHODS[method])
            low = result[["O3_final", "O3_free"]].isel(layer=slice(_LOW_LAYERS)).mean("layer")
            sondes = result.reset_coords()[list(_AT_SONDES)].rename(_AT_SONDES)
            runs.append(xr.merge([low.rename(O3_final="analysis", O3_free="free"), sondes]))
            advance("")
    lengths = xr.Variable("length", list(LENGTHS), {"units": "km"})
    return xr.concat(runs, lengths, data_vars=["analysis", "analysis_at_sonde"], coords="minimal", compat="override")


def _errors(results: xr.Dataset, band: str, name: str = "analysis_at_sonde") -> np.ndarray:
    """Return the root mean square of the relative errors against the sondes, in %."""
    low, high = _BANDS[band]
    relative = (results[name] / results["sonde"] - 1).where((results["pressure"] > low) & (results["pressure"] < high))
    return 100 * np.sqrt((relative**2).mean("sondes_observation").values)


def _roughness(results: xr.Dataset) -> np.ndarray:
    """Return the root mean square difference between zonal neighbours, over that of the corrections themselves."""
    change, weights = results["analysis"] - results["free"], xr.DataArray(np.cos(np.radians(results["lat"])))
    squares = [(one**2).weighted(weights).mean(("lat", "lon")) for one in (change - change.roll(lon=1), change)]
    return np.sqrt((squares[0] / squares[1]).values)


def add_claims(findings: Findings, three: xr.Dataset, four: xr.Dataset) -> None:
    def scored(results: xr.Dataset, band: str) -> str:
        errors, free = listed(_errors(results, band), 1), float(_errors(results, band, "free_at_sonde"))
        return f"RMS errors of {errors}% for {listed(LENGTHS, 0)} km; the free run's is {free:.1f}%."

    low, high, whole = _errors(three, "low"), _errors(three, "high"), _errors(four, "all")
    findings.claim(
        "In 3D-Var, every correlated B fits the sondes below 400 hPa better than the diagonal one.",
        "Superior in the lower and middle troposphere (Fig. 4).",
        scored(three, "low"),
        np.all(low[1:] < low[0]),
    )
    findings.claim(
        "In 3D-Var, every correlated B fits the sondes above 180 hPa worse than the diagonal one.",
        "Larger errors there, ascribed to one length for all levels (Fig. 4).",
        scored(three, "high"),
        np.all(high[1:] > high[0]),
    )
    largest = abs(three["analysis"] - three["free"]).max(("lat", "lon")).values
    findings.claim(
        "In 3D-Var, the largest correction of the lowest ten layers is smaller with every correlated B.",
        "The pointwise values are smaller (Fig. 5).",
        f"{listed(largest, 1)} ppb for {listed(LENGTHS, 0)} km.",
        np.all(largest[1:] < largest[0]),
    )
    findings.claim(
        "In 4D-Var, some correlated B fits the sondes better than the diagonal one.",
        "Correlations can improve the analysis (Fig. 6).",
        scored(four, "all"),
        whole[1:].min() < whole[0],
    )
    findings.claim(
        "In 4D-Var, 500 km is the best length.",
        "500 km, about one cell (Fig. 6).",
        f"The best is {LENGTHS[whole.argmin()]:,} km.",
        LENGTHS[whole.argmin()] == 500,
    )
    for method, results, figure in (("3D-Var", three, 5), ("4D-Var", four, 7)):
        rough = _roughness(results)
        findings.claim(
            f"In {method}, every correlated B gives smoother corrections than the diagonal one.",
            f"Smoother analyses (Fig. {figure}).",
            f"Zonal neighbours differ by {listed(rough, 2)} of the corrections' size for {listed(LENGTHS, 0)} km.",
            np.all(rough[1:] < rough[0]),
        )


def profiles(results: xr.Dataset, method: str) -> Picture:
    """Draw the profiles at the sondes (Figs. 4 and 6)."""
    runs: list[tuple[xr.DataArray, str, ColorType]] = [(results["free_at_sonde"], "free run", "0.55")]
    for index, length in enumerate(LENGTHS):
        runs.append((results["analysis_at_sonde"][index], f"{length:,} km", colormaps["viridis"](index / 3.4)))
    figure = level_figure(results["pressure"], results["sonde"], runs, "ozone (ppb)", 4.4)
    return picture(figure, f"{method} against the withheld synthetic sondes, for each zonal length.", legend=True)


def corrections(results: xr.Dataset, method: str, length: int) -> Picture:
    """Draw the analyses' corrections (Figs. 5 and 7)."""
    change, analysis = results["analysis"] - results["free"], results["analysis"]
    apart = analysis.sel(length=length, drop=True) - analysis.sel(length=0, drop=True)
    shown = [(f"{one:,} km minus the free run (ppb)", change.sel(length=one), signed(change)) for one in LENGTHS]
    relative = 100 * apart / analysis.sel(length=0, drop=True)
    shown += [(f"{length:,} km minus 0 km (ppb)", apart, signed(apart)), ("The same (%)", relative, signed(relative))]
    figure, axes = panels(6, 2.7, 2, sharex=True, sharey=True)
    for panel, (title, values, style) in zip(axes, shown, strict=True):
        figure.colorbar(panel.pcolormesh(values["lon"], values["lat"], values, rasterized=True, **style), ax=panel)
        panel.set(title=title, ylim=(-90, 90))
    caption = f"{method}: ozone at the end, as the mean of the lowest ten layers, by longitude and latitude."
    return picture(figure, caption)


def coverage(results: xr.Dataset, retrievals: xr.Dataset, world: OzoneWorld) -> Picture:
    """Draw where the observations lie (Fig. 3)."""
    figure, (panel,) = panels(1, 5.0)
    mesh = panel.pcolormesh(results["lon"], results["lat"], results["free"], cmap="YlOrBr", rasterized=True)
    first = retrievals.isel(observation=retrievals["time"] < world.start + np.timedelta64(2, "D"))
    panel.plot(first["lon"], first["lat"], ".", color="#17609c", ms=2, label="profiles of two days")
    panel.plot(*STATIONS.T[::-1], "^", color="black", markerfacecolor="white", label="sonde stations")
    panel.set(xlabel="Longitude", ylabel="Latitude", xlim=(-180, 177.5), ylim=(-90, 90))
    figure.colorbar(mesh, ax=panel, label="ppb")
    figure.legend(loc="outside upper center", ncols=2)
    return picture(figure, "The synthetic observations, over the free run's ozone in its lowest ten layers at the end.")

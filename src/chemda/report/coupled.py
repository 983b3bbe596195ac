"""Draw the figures of a run of the coupled model."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from chemda.report import analyses, fields
from chemda.report.analyses import stages_of
from chemda.report.drawing import Picture, panels, picture, pressure_axis, signed, units_of
from chemda.statistics.levels import level_bins
from chemda.tables import Json

_BANDS = 16
_FORECAST_LEVELS = {1e4: "#6a3d9a", 5e3: "#1c6b3c", 1e3: "#a3261b"}  # Pa, as in Ménard et al. (2019), Fig. 16


def sections(dataset: xr.Dataset, summary: Json, sets: list[str]) -> dict[str, list[Picture | None]]:
    return {
        "Fit": [analyses.fit_by_cycle(dataset, sets), _departures(dataset, sets)],
        "Against the truth": [analyses.truth_chart(dataset, summary), _errors_by_level(dataset, summary)],
        "Forecasts": [_forecasts(dataset)],
        "Fields": [_climate(dataset), *fields.pictures(dataset, summary)],
        "Convergence": [analyses.cost_chart(dataset)],
    }


def _strata(dataset: xr.Dataset, names: list[str]) -> Iterator[tuple[str, str, np.ndarray, np.ndarray]]:
    """Yield the sets that have several channels or levels, with each row's place and its group."""
    index: np.ndarray
    for name in names:
        if (channel := dataset.get(f"{name}_observed_channel")) is not None:
            by, places, index = "channel", channel.values, np.unique(channel.values, return_inverse=True)[1]
        elif (pressure := dataset.get(f"{name}_observed_pressure")) is not None:
            by, places, index = "pressure", pressure.values / 100, level_bins(pressure.values, _BANDS)
        else:
            continue
        if index.max() > 0:
            yield name, by, places, index


def _departures(dataset: xr.Dataset, names: list[str]) -> Picture | None:
    if not (shown := list(_strata(dataset, names))):
        return None
    figure, axes = panels(len(shown), 3.4, min(len(shown), 4))
    for panel, (name, by, places, index) in zip(axes, shown, strict=True):
        groups, observed = [index == one for one in np.unique(index[index >= 0])], dataset[f"{name}_observed"]
        levels = [places[rows].mean() for rows in groups]
        for values, label, colour in stages_of(dataset, f"{name}_simulated"):
            departures = observed.values - values.values
            panel.plot([departures[rows].std() for rows in groups], levels, color=colour, lw=1.3, label=label)
            panel.plot([departures[rows].mean() for rows in groups], levels, "--", color=colour, lw=1.1)
        panel.axvline(0, color="0.8", lw=0.8, zorder=0)
        panel.set(title=name, xlabel=units_of(observed), ylabel="Channel")
        if by == "pressure":
            pressure_axis(panel)
    caption = "Observation minus model, after any bias correction: the mean (dashed) and the standard deviation."
    return picture(figure, caption, legend=True)


def _errors_by_level(dataset: xr.Dataset, summary: Json) -> Picture | None:
    if not (names := list(summary.get("scores", ()))):
        return None
    figure, axes = panels(len(names), 3.2, 3, sharey=True)
    weights = xr.DataArray(np.cos(np.radians(dataset["lat"].values)), dims="lat")
    for panel, name in zip(axes, names, strict=True):
        for errors, label, colour in stages_of(dataset, f"{name}_rms_error"):
            mean = (errors**2).weighted(weights).mean("lat") ** 0.5
            panel.plot(mean, dataset["layer_pressure"] / 100, color=colour, lw=1.3, label=label)
        panel.set(title=name, xlabel=f"RMSE {summary['scores'][name]['units']}", xlim=(0, None))
    pressure_axis(axes[0])
    caption = "The error against the synthetic truth at the windows' ends, after the burn-in."
    return picture(figure, caption, legend=True)


def _forecasts(dataset: xr.Dataset) -> Picture | None:
    if "temperature_anomaly_correlation" not in dataset:
        return None
    figure, axes = panels(3, 3.0, sharey=True)
    for panel, name in zip(axes, ("temperature", "u", "O3"), strict=True):
        for pressure, colour in _FORECAST_LEVELS.items():
            layer = int(np.abs(np.log(dataset["layer_pressure"].values / pressure)).argmin())
            values = dataset[f"{name}_anomaly_correlation"].sel(region="global").isel(layer=layer)
            label = f"{float(values['layer_pressure']) / 100:.3g} hPa"
            panel.plot(dataset["lead"] / 24, values, ".-", color=colour, label=label)
        panel.set(title=name, xlabel="Lead time (days)")
    axes[0].set_ylabel("Anomaly correlation")
    axes[0].legend()
    return picture(figure, "Forecasts from the analyses, against the synthetic truth, over the globe.")


def _climate(dataset: xr.Dataset) -> Picture:
    figure, axes = panels(3, 3.2, sharey=True)
    for panel, name in zip(axes, ("u", "temperature", "O3"), strict=True):
        mean = dataset[f"{name}_posterior"].mean("lon", keep_attrs=True)
        fields.section(panel, dataset, mean, name, units_of(mean), signed(mean) if name == "u" else {})
    pressure_axis(axes[0])
    return picture(figure, "Zonal means at the end of the run.")

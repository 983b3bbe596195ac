"""The figures are numbered as the paper's that they stand for."""

import xarray as xr
from matplotlib.axes import Axes

from chemda.report.drawing import POSTERIOR, PRIOR, Picture, panels, picture, pressure_axis, signed
from chemda.report.fields import section
from chemda.studies.menard.claims import LOWER, WIND, Variable, forecast_correlation, mean_squares, within

_SEEDS = "Lines are means over the seeds, and bands their range."
_BALANCES = {
    "quick": "authors', from six-hour changes",
    "linoz": "authors', from LINOZ",
    "full": "regressed on all the temperature",
    "unbalanced": "on the unbalanced temperature",
    "streamfunction": "on that and the streamfunction",
}


def drawn(results: dict[str, xr.Dataset]) -> dict[str, Picture]:
    return {
        "3": _error_sizes(results["statistics"]),
        "5": _correlations(results["statistics"]),
        "7": _biases(results["radiances"]),
        "8": _limb(results["radiances"]),
        "16": _forecasts(results["heating"]),
        "17": _balance(results["balance"]),
        "20": _winds(results["winds"]),
    }


def _profiles(results: xr.Dataset, variable: Variable, widest: float = 90.0) -> xr.DataArray:
    return mean_squares(results, variable, (300.0, 0.0), widest) ** 0.5


def _by_level(panel: Axes, values: xr.DataArray, labels: dict[str, str]) -> None:
    pressure = values["layer_pressure"] / 100
    for run, label in labels.items():
        own = values.sel(run=run)
        (line,) = panel.plot(own.mean("seed"), pressure, lw=1.4, label=label)
        panel.fill_betweenx(pressure, own.min("seed"), own.max("seed"), color=line.get_color(), alpha=0.15, lw=0)


def _changes(panel: Axes, errors: xr.DataArray, control: str, labels: dict[str, str], title: str) -> None:
    _by_level(panel, 100 * (errors / errors.sel(run=control, drop=True) - 1), labels)
    panel.axvline(0, color="0.6", lw=0.8, zorder=0)
    panel.set(title=title, xlabel="Change of the RMSE (%)")


def _error_sizes(results: xr.Dataset) -> Picture:
    figure, axes = panels(results.sizes["tracer"], 3.4, sharey=True)
    pressure = results["limb_pressure"] / 100
    for panel, tracer in zip(axes, results["tracer"].values, strict=True):
        for error, colour in (("observation", PRIOR), ("background", POSTERIOR)):
            for origin, style in (("true", "-"), ("estimated", "o")):
                values = results["std"].sel(tracer=tracer, error=error, origin=origin)
                panel.plot(values, pressure, style, color=colour, ms=4, label=f"{error}, {origin}")
        panel.set(title=tracer, xlabel="Standard deviation (ppb)", xlim=(0, None))
    pressure_axis(axes[0])
    caption = "Fig. 3. Errors from the departures along the limb sounder's track, beside the twin's true ones."
    return picture(figure, caption, legend=True)


def _correlations(results: xr.Dataset) -> Picture:
    figure, axes = panels(3, 3.3, sharey=True)
    section(axes[0], results, results["correlation"], "Correlation of six-hour changes", "", signed(1))
    titles = {"unbalanced": "Explained by unbalanced temperature", "streamfunction": "With the streamfunction too"}
    for panel, (name, title) in zip(axes[1:], titles.items(), strict=True):
        explained = results["explained"].sel(balance=name)
        section(panel, results, explained, title, "", {"cmap": "Blues", "vmin": 0, "vmax": 1})
    pressure_axis(axes[0])
    return picture(
        figure,
        "Fig. 5. Ozone and temperature in a free run, and the share of the variance of ozone's background "
        "error that a balance explains.",
    )


def _biases(results: xr.Dataset) -> Picture:
    figure, axes = panels(2, 3.0, sharey=True)
    for panel, names in zip(axes, results["correction"].values.reshape(2, 2), strict=True):
        for name, colour in zip(names, (POSTERIOR, PRIOR), strict=True):
            left = results["bias_left"].sel(correction=name)
            panel.plot(left["channel"], left.mean("seed"), "o-", color=colour, label=name)
            panel.fill_between(left["channel"], left.min("seed"), left.max("seed"), color=colour, alpha=0.2, lw=0)
        panel.axhline(0, color="0.6", lw=0.8, zorder=0)
        panel.set(xlabel="Channel", xticks=results["channel"].values)
        panel.legend()
    axes[0].set_ylabel("Bias left in the radiances (K)")
    return picture(figure, f"Fig. 7. Without an anchor, the correction takes up the model's own bias. {_SEEDS}")


def _limb(results: xr.Dataset) -> Picture:
    figure, axes = panels(2, 3.8, sharey=True)
    labels = {"neither": "neither", "nadir": "channels 10-14", "limb": "limb temperatures", "both": "both"}
    for panel, (name, units) in zip(axes, {"temperature": "K", "O3": "ppb"}.items(), strict=True):
        _by_level(panel, _profiles(results, name), labels)
        panel.set(title=name, xlabel=f"RMSE of the background ({units})", xlim=(0, None))
    pressure_axis(axes[0])
    return picture(figure, f"Figs. 8-11. What is assimilated in the stratosphere. Ozone is not. {_SEEDS}", legend=True)


def _forecasts(results: xr.Dataset) -> Picture:
    figure, axes = panels(3, 3.2)
    correlation, days = forecast_correlation(results), results["lead"] / 24
    errors = (within(results["temperature_forecast_rmse"].sel(region="global"), LOWER) ** 2).mean("layer") ** 0.5
    shown = {
        "Anomaly correlation": correlation,
        "Its gain, in thousandths": 1e3 * (correlation - correlation.sel(run="climatological", drop=True)),
        "Change of the RMSE (%)": 100 * (errors / errors.sel(run="climatological", drop=True) - 1),
    }
    for panel, (title, values) in zip(axes, shown.items(), strict=True):
        for run in values["run"].values:
            own = values.sel(run=run)
            (line,) = panel.plot(days, own.mean("seed"), lw=1.4, label=run)
            panel.fill_between(days, own.min("seed"), own.max("seed"), color=line.get_color(), alpha=0.15, lw=0)
        panel.set(title=title, xlabel="Lead time (days)")
    caption = f"Fig. 16. Forecasts of temperature at 100-10 hPa, by the ozone that heats the air. {_SEEDS}"
    return picture(figure, caption, legend=True)


def _balance(results: xr.Dataset) -> Picture:
    figure, axes = panels(2, 4.2, sharey=True)
    for panel, name in zip(axes, ("temperature", "O3"), strict=True):
        _changes(panel, _profiles(results, name), "univariate", _BALANCES, name)
    pressure_axis(axes[0])
    caption = f"Fig. 17. The background's error with each balance of ozone, against none. {_SEEDS}"
    return picture(figure, caption, legend=True)


def _winds(results: xr.Dataset) -> Picture:
    figure, axes = panels(3, 4.0, sharey=True)
    labels = {str(run): str(run) for run in results["run"].values[1:]}
    _changes(axes[0], _profiles(results, WIND), "none", labels, "Wind, over the globe")
    _changes(axes[1], _profiles(results, "u", 20.0), "none", labels, "Zonal wind, in the tropics")
    _changes(axes[2], _profiles(results, "temperature"), "none", labels, "Temperature, over the globe")
    pressure_axis(axes[0])
    return picture(figure, f"Fig. 20. The error of 4D-Var with tracers, against that without. {_SEEDS}", legend=True)

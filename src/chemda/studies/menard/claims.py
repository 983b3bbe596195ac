"""The paper's claims are tested on the twins. A difference counts only if every seed shows it."""

import numpy as np
import xarray as xr

from chemda.covariance.spectral_transform import area_weights
from chemda.studies.findings import Findings
from chemda.studies.menard.design import TRACERS

STRATOSPHERE, LOWER, UPPER = (100.0, 0.3), (100.0, 10.0), (10.0, 0.3)  # hPa
TRACED = 100.0, 3.0  # the levels of the tracers' observations, and those just above
WIND = ["u", "v"]
Variable = str | list[str]  # several are the components of a vector


def within(values: xr.DataArray, layers: tuple[float, float]) -> xr.DataArray:
    pressure = values["layer_pressure"].values / 100
    return values.isel(layer=(pressure <= layers[0]) & (pressure > layers[1]))


def by_area(values: xr.DataArray, widest: float = 90.0) -> xr.DataArray:
    lat = values["lat"]
    return values.weighted((abs(lat) <= widest) * area_weights(lat.values)).mean("lat")


def mean_squares(results: xr.Dataset, variable: Variable, layers: tuple[float, float], widest: float) -> xr.DataArray:
    """Return the mean square errors as (seed, run, layer), up to the latitude `widest`."""
    squares = results["squares"].sel(variable=np.atleast_1d(variable)).sum("variable")
    return by_area(within(squares, layers), widest)


def rmse(results: xr.Dataset, variable: Variable, layers: tuple[float, float], widest: float = 90.0) -> xr.DataArray:
    """Return the RMSE as (seed, run)."""
    return mean_squares(results, variable, layers, widest).mean("layer") ** 0.5


def change(errors: xr.DataArray, run: str, control: str) -> xr.DataArray:
    return errors.sel(run=run) / errors.sel(run=control) - 1


def _each(values: xr.DataArray, form: str = "+.1%") -> str:
    return ", ".join(format(one, form) for one in values.values)


def _lower(errors: xr.DataArray, run: str, control: str, units: str) -> tuple[str, bool]:
    """Say how a run's errors compare with a control's, and whether they are lower with every seed."""
    means, changes = errors.mean("seed"), change(errors, run, control)
    sizes = f"{means.sel(run=run):.3g} against {means.sel(run=control):.3g} {units}"
    return f"Root mean square {sizes}; by seed {_each(changes)}.", bool((changes < 0).all())


def of_statistics(findings: Findings, results: xr.Dataset) -> None:
    ratios = results["std"].sel(origin="estimated") / results["std"].sel(origin="true")
    observation, background = (ratios.sel(error=error) for error in ("observation", "background"))
    findings.claim(
        "Along the limb sounder's track, Hollingsworth and Lönnberg's method finds each tracer's observation "
        "error within 10% on every level, and its background error within 25% on the median level.",
        "The method separates the two at all levels and for all species (Sect. 3.1).",
        f"Estimated over true: {observation.min():.2f} to {observation.max():.2f} for the observations. The medians "
        f"for the background are {_each(background.median('limb_pressure'), '.2f')} ({', '.join(TRACERS)}).",
        (abs(observation - 1) < 0.1).all() and (abs(background.median("limb_pressure") - 1) < 0.25).all(),
    )
    upper, lower = (float(by_area(within(results["correlation"], one)).mean()) for one in ((5.0, 1.0), LOWER))
    findings.claim(
        "Six-hour changes of ozone and temperature are anticorrelated at 5-1 hPa, and correlated at 100-10 hPa.",
        "Photochemistry rules above 10 hPa, and transport below (Sect. 3.3, Fig. 5).",
        f"The mean correlations are {upper:+.2f} and {lower:+.2f}.",
        upper < 0 < lower,
    )


def of_radiances(findings: Findings, results: xr.Dataset) -> None:
    left = ((results["bias_left"] ** 2).mean("channel") ** 0.5).rename(correction="run")
    findings.claim(
        "A bias correction from an anchor run with limb temperatures leaves less bias in channels 10-14 than one "
        "from the model alone.",
        "Limb temperatures anchor the correction (Sect. 4, Fig. 7).",
        *_lower(left, "anchor run", "model alone", "K"),
    )
    findings.claim(
        "A variational bias correction leaves less bias with limb temperatures than without.",
        "It is problematic in the upper stratosphere without an anchor (Sect. 4).",
        *_lower(left, "variational with limb", "variational alone", "K"),
    )
    upper = rmse(results, "temperature", UPPER)
    findings.claim(
        "Adding limb temperatures to the corrected radiances lowers the background's temperature error at 10-0.3 hPa.",
        "Bias and variance fall there (Sect. 5, Fig. 8).",
        *_lower(upper, "both", "nadir", "K"),
    )
    findings.claim(
        "Limb temperatures alone beat the stratospheric channels alone at 10-0.3 hPa.",
        "They do, with a seventieth of the profiles (Sect. 5, Fig. 9).",
        *_lower(upper, "limb", "nadir", "K"),
    )
    findings.claim(
        "Beside limb temperatures, leaving out the stratospheric channels lowers the temperature error at 10-0.3 hPa.",
        "The channels degrade the vertical structure (Sect. 5, Fig. 10).",
        *_lower(upper, "limb", "both", "K"),
    )
    findings.claim(
        "Leaving them out also lowers the error of transported ozone at 100-10 hPa.",
        "It does, most below 20 hPa (Sect. 5, Fig. 11).",
        *_lower(rmse(results, "O3", LOWER), "limb", "both", "ppb"),
    )


def forecast_correlation(results: xr.Dataset) -> xr.DataArray:
    """Return the forecasts' correlation (seed, run, lead), for temperature over the globe at 100-10 hPa."""
    return within(results["temperature_anomaly_correlation"].sel(region="global"), LOWER).mean("layer")


def of_heating(findings: Findings, results: xr.Dataset) -> None:
    errors = rmse(results, "temperature", LOWER)
    changes = [change(errors, run, "climatological") for run in ("full", "linear")]
    findings.claim(
        "Interactive ozone changes the background's temperature error at 100-10 hPa by less than 5%.",
        "It changes the analyses very little (Sect. 6, Fig. 12).",
        f"By seed {_each(changes[0])} with the full mechanism, and {_each(changes[1])} with linear chemistry.",
        all((abs(one) < 0.05).all() for one in changes),
    )
    last = forecast_correlation(results).isel(lead=-1)
    gains, day = last - last.sel(run="climatological", drop=True), f"{float(last['lead']) / 24:g}"
    for run in ("full", "linear"):
        findings.claim(
            f"With {run} chemistry, interactive ozone raises the anomaly correlation of temperature at "
            f"100-10 hPa on day {day}.",
            "Forecasts gain up to half a day in the lower stratosphere (Sect. 6, Figs. 13 and 16).",
            f"{last.sel(run=run).mean():.4f} against {last.sel(run='climatological').mean():.4f}; "
            f"by seed {_each(gains.sel(run=run), '+.4f')}.",
            (gains.sel(run=run) > 0).all(),
        )
    full, linear = (float(gains.sel(run=run).mean()) for run in ("full", "linear"))
    findings.claim(
        "The mean gain with linear chemistry is within half of that with the full mechanism.",
        "The chemistry has little impact on these results (Sect. 6).",
        f"{linear:+.4f} against {full:+.4f}. The truth has the full mechanism.",
        abs(linear - full) < full / 2,
    )


def of_balance(findings: Findings, results: xr.Dataset) -> None:
    errors = {"temperature": rmse(results, "temperature", STRATOSPHERE), "ozone": rmse(results, "O3", LOWER)}

    def changes(run: str, control: str = "univariate") -> tuple[xr.DataArray, str]:
        found = {name: change(one, run, control) for name, one in errors.items()}
        return xr.concat(list(found.values()), "name"), "; ".join(f"{name} {_each(one)}" for name, one in found.items())

    (quick, of_quick), (linoz, of_linoz) = changes("quick"), changes("linoz")
    findings.claim(
        "Neither of the authors' operators lowers the mean error of stratospheric temperature, or of ozone at "
        "100-10 hPa, by over 2%.",
        "They bring no advantage (Sect. 7, Fig. 17).",
        f"By seed, with the operator from six-hour changes: {of_quick}. With that of LINOZ: {of_linoz}.",
        all((one.mean("seed") > -0.02).all() for one in (quick, linoz)),
    )
    findings.claim(
        "Both raise the error of ozone at 100-10 hPa.",
        "Its variance grows in the lower stratosphere (Sect. 7).",
        f"By seed {_each(quick[1])} from six-hour changes, and {_each(linoz[1])} from LINOZ.",
        (quick[1] > 0).all() and (linoz[1] > 0).all(),
    )
    (exact, of_exact), (better, of_better) = changes("unbalanced"), changes("unbalanced", "full")
    findings.claim(
        "Ozone regressed on the unbalanced temperature lowers both errors, against no balance.",
        "Left open (Sects. 7 and 9).",
        f"By seed: {of_exact}. Regressed on the streamfunction as well: {changes('streamfunction')[1]}.",
        (exact < 0).all(),
    )
    findings.claim(
        "From the same samples, the unbalanced temperature gives lower errors of both than the whole temperature does.",
        "Suspected, and not tried (Sects. 7 and 9).",
        f"By seed: {of_better}.",
        (better < 0).all(),
    )


def of_winds(findings: Findings, results: xr.Dataset) -> None:
    errors = rmse(results, WIND, TRACED)
    findings.claim(
        "In 4D-Var, three tracers lower the error of the wind at 100-3 hPa.",
        "They give significant wind increments (Sect. 8, Fig. 19).",
        *_lower(errors, "three", "none", "m s-1"),
    )
    findings.claim(
        "They lower the error of the zonal wind at 100-10 hPa within 20° of the equator.",
        "The tropical zonal wind improves (Sect. 8, Fig. 20).",
        *_lower(rmse(results, "u", LOWER, 20.0), "three", "none", "m s-1"),
    )
    changes = (f"{run} {_each(change(errors, run, 'none'), '+.2%')}" for run in (*TRACERS, "three"))
    findings.claim(
        "Three tracers give a lower wind error than any one of them.",
        "Their increments add up (Sect. 8, Fig. 19).",
        f"Against no tracer, by seed: {'; '.join(changes)}.",
        (errors.sel(run="three") < errors.sel(run=list(TRACERS)).min("run")).all(),
    )
    findings.claim(
        "The wind error is lower with estimated statistics of the tracers than with the first guess of 10%.",
        "Correct statistics matter, and give larger increments (Sect. 8, Fig. 18).",
        *_lower(errors, "three", "three, first guess", "m s-1"),
    )

"""When each of a model's fields holds, and to which forecast and member it belongs."""

import re
from collections.abc import Sequence

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from chemda.arrays import Floats, Times
from chemda.errors import InputError
from chemda.io import netcdf, wrf
from chemda.io.units import factor

_MEMBER = re.compile(r"(?i)realization|members?|number|ens(emble)?(_member)?\d*|sample")
_LEAD = re.compile(r"(?i)forecast_period|step|lead(_?time)?|forecast_time\d*")
_START = re.compile(r"(?i)forecast_reference_time|ref(erence)?_?time\d*|init(ial)?(_?time)?.*")
_CAMS_EUROPE = re.compile(r"(FORECAST|ANALYSIS) time from (\d{4})(\d\d)(\d\d)")
_RUN_STARTS = ("SIMULATION_START_DATE", "simulation_start_date_and_time")  # WRF's attribute, and GEOS-Chem's
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_EPOCH = np.datetime64("2000-01-01", "ms")
_ZERO = "seconds since 2000-01-01"


def records_of(dataset: xr.Dataset, variable: xr.DataArray, axes: Sequence[str]) -> pd.DataFrame:
    """Describe a variable's records, with a row for each combination of the axes in C order.

    `time` is the date at which the field holds. `clock` is the same in s on the model's own calendar, on which
    intervals are counted. `lead` (s) is NaN unless it is stated. `run_start` is a clock, from the attributes.
    """
    sizes = {axis: variable.sizes[axis] for axis in axes}
    labels = _labels(dataset, variable, axes)

    def flat(each: xr.DataArray, values: np.ndarray) -> np.ndarray:
        return xr.Variable(each.dims, values).set_dims(sizes).transpose(*axes).values.ravel()

    clocks = [each for each in labels if netcdf.axis_of(each) == "time"]
    lead = next((each for each in labels if _is(_LEAD, each) and netcdf.axis_of(each) != "time"), None)
    members = [each for each in labels if _is(_MEMBER, each)]
    known = {axis for each in (*clocks, *members, *([] if lead is None else [lead])) for axis in each.dims}
    if unknown := [axis for axis in axes if axis not in known and sizes[axis] > 1]:
        raise InputError(
            f"'{variable.name}' has a dimension '{unknown[0]}' that is no time, lead, member or known level. "
            "Give it CF units or a standard_name, or select one index along it."
        )
    empty = {"time": np.datetime64("NaT", "ms"), "clock": np.nan, "lead": np.nan, "member": ""}
    records = pd.DataFrame(empty | {"run_start": _run_start(dataset)}, range(int(np.prod(list(sizes.values())))))
    for each in members:
        records["member"] += flat(each, each.values).astype(str).astype(object) + " "
    if lead is not None:
        records["lead"] = np.round(flat(lead, lead.values) * factor(netcdf.units_of(lead), "s"))
    starts = [each for each in clocks if _is_start(each, lead)]
    valid = [each for each in clocks if not any(each is start for start in starts)]
    if not clocks:
        return records
    chosen = max(valid, key=lambda each: (each.name == "valid_time", each.ndim)) if valid else starts[0]
    records["clock"] = flat(chosen, _seconds(chosen)) + (0.0 if valid else records["lead"].fillna(0.0))
    if valid and starts and lead is None:
        records["lead"] = records["clock"] - flat(starts[0], _seconds(starts[0]))
    return records.assign(time=_dates(records["clock"].to_numpy(), _calendar(chosen)))


def _is(pattern: re.Pattern[str], each: xr.DataArray) -> bool:
    return any(pattern.fullmatch(str(word)) for word in (each.name, each.attrs.get("standard_name", "")))


def _is_start(clock: xr.DataArray, lead: xr.DataArray | None) -> bool:
    """Tell whether a time is that of a forecast's start.

    A time that stays the same from lead to lead is that of the start, unless its name says otherwise.
    """
    steady = lead is not None and not set(lead.dims) <= set(clock.dims)
    return _is(_START, clock) or (steady and clock.name != "valid_time")


def _labels(dataset: xr.Dataset, variable: xr.DataArray, axes: Sequence[str]) -> list[xr.DataArray]:
    """Return what may tell the records apart, with other conventions for time put into CF's."""
    if wrf.is_wrf(dataset):
        seconds = (wrf.times_of(dataset) - _EPOCH) / np.timedelta64(1, "s")
        clock = xr.DataArray(seconds, dims="Time", name="valid_time", attrs={"units": _ZERO})
        return [clock if "Time" in axes else clock[0], *(dataset[axis] for axis in axes if axis != "Time")]
    # Forecast files do not always list their leads and starts as coordinates.
    of_forecast = [name for name in dataset.variables if _is(_LEAD, dataset[name]) or _is(_START, dataset[name])]
    names = [name for name in dataset.variables if name in variable.coords or name in of_forecast]
    labels = []
    for each in (dataset[name] for name in dict.fromkeys([*axes, *names]) if set(dataset[name].dims) <= set(axes)):
        dated = _CAMS_EUROPE.fullmatch(str(each.attrs.get("long_name")))
        if dated and netcdf.axis_of(each) is None:
            labels.append(each.assign_attrs(units=f"{netcdf.units_of(each)} since {'-'.join(dated.groups()[1:])}"))
            labels += [each.rename("forecast_period")] * (dated[1] == "FORECAST")
        else:
            labels.append(each)
    return labels


def _run_start(dataset: xr.Dataset) -> float:
    for name in _RUN_STARTS:
        text = str(dataset.attrs.get(name, ""))[:19].replace("_", " ")
        if not pd.isna(start := pd.to_datetime(text, format="%Y-%m-%d %H:%M:%S", errors="coerce")):
            return float((start.to_datetime64().astype("M8[ms]") - _EPOCH) / np.timedelta64(1, "s"))
    return np.nan


def _calendar(clock: xr.DataArray) -> str:
    return str(clock.attrs.get("calendar", "standard")).lower()


def _seconds(clock: xr.DataArray) -> Floats:
    """Return times in s on the model's own calendar.

    A free run's years may count from 1, which the usual dates cannot hold.
    """
    calendar = _calendar(clock)
    if not np.isfinite(clock.values).all():
        raise InputError(f"'{clock.name}' has missing values; remove those records")
    if calendar in _REAL_CALENDARS:
        return np.round((netcdf.decode_times(clock) - _EPOCH) / np.timedelta64(1, "s"))
    dates = netCDF4.num2date(clock.values.astype(float).ravel(), str(clock.attrs["units"]), calendar)
    return np.round(np.asarray(netCDF4.date2num(dates, _ZERO, calendar), float)).reshape(clock.shape)


def _dates(seconds: Floats, calendar: str) -> Times:
    """Convert seconds on a model's calendar to dates.

    Without leap days, dates are taken as they read. Other calendars have dates that do not exist, and run on.
    """
    if calendar in ("noleap", "365_day"):
        return np.array([each.isoformat() for each in np.array(netCDF4.num2date(seconds, _ZERO, calendar))], "M8[ms]")
    return _EPOCH + seconds.astype("m8[s]")

"""NOAA's ObsPack products in netCDF and text, and the Global Monitoring Laboratory's flask and in-situ files."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from chemda.arrays import Booleans, Floats, Times
from chemda.constants import DAY, HOUR
from chemda.errors import InputError
from chemda.io import netcdf
from chemda.io.insitu.clock import after
from chemda.io.insitu.icos import INCORRECT
from chemda.io.insitu.series import Contents, InSituFile, Series, insitu_format, text_format
from chemda.io.insitu.sheet import Sheet, cells_of, delimiter_of, is_blank
from chemda.io.insitu.spelling import tidy
from chemda.io.missing import without_fill
from chemda.io.units import convert, fits, is_known

_OLD_NAMES = {
    "site": "site_code",
    "analysis_value": "value",
    "analysis_uncertainty": "value_unc",
    "measurement_uncertainty": "value_unc",
    "unc": "value_unc",
    "standard_deviation": "value_std_dev",
    "std_dev": "value_std_dev",
    "analysis_flag": "qcflag",
    "flag": "qcflag",
    "intake_ht": "intake_height",
}
_USUAL_UNITS = {"co2": "ppm", "ch4": "ppb", "co": "ppb", "n2o": "ppb", "h2": "ppb", "sf6": "ppt"}
_PERIODS = {"hour": HOUR, "day": DAY, "dai": DAY}
_MARK = re.compile(r'^"?#\s*((number_of_)?header_lines|data_fields|dataset_name)\s*:', re.MULTILINE)
_POSIX = np.datetime64("1970-01-01")


@dataclass(frozen=True)
class _Records:
    """The records of a netCDF or text file, which hold the same things under the same names."""

    attributes: dict[str, str]  # a variable's own are under 'name:attribute'
    time: Times
    numbers: Callable[[str], Floats]  # NaN for a variable that the file lacks
    texts: Callable[[str], np.ndarray]


def _is_netcdf(path: Path) -> bool:
    if not netcdf.is_netcdf(path):
        return False
    with netcdf.open_dataset(path) as dataset:
        named = {"dataset_parameter", "obspack_name", "dataset_project"} & set(dataset.attrs)
        marked = named or "obspack_id" in dataset
        return bool(marked) and {"value", "time"} <= set(dataset.variables) and dataset["value"].ndim == 1


def _open_netcdf(file: InSituFile) -> Contents:
    with netcdf.open_dataset(file.path) as opened, netcdf.reading(file.path):
        dataset = opened[[name for name, each in opened.variables.items() if each.dims == opened["value"].dims]]
        dataset = dataset.drop_vars(["obspack_id"], errors="ignore").load()
    attributes = {name: str(value) for name, value in dataset.attrs.items()}
    for name, variable in dataset.variables.items():
        attributes |= {f"{name}:{attribute}": str(value) for attribute, value in variable.attrs.items()}
    size = dataset["value"].size

    def numbers(name: str) -> Floats:
        if name not in dataset.variables or dataset[name].dtype.kind not in "fiu":
            return np.full(size, np.nan)
        values = dataset[name].values
        # Through text, a single-precision 49.383 stays 49.383.
        return without_fill((values.astype(str) if values.dtype == np.float32 else values).astype(float))

    def texts(name: str) -> np.ndarray:
        values = dataset[name].values if name in dataset.variables else [""] * size
        return np.array([netcdf.text_of(each) for each in values])

    return _contents(_Records(attributes, netcdf.decode_times(dataset["time"]), numbers, texts), file)


def _open_text(file: InSituFile) -> Contents:
    lines = file.lines()
    remarks = [at for at, line in enumerate(lines) if line.lstrip('"').startswith("#")]
    pairs = (re.match(r'"?#\s*([\w-]+(?::\w+(?=\s+:))?)\s*:\s*(.*)', lines[at]) for at in remarks)
    attributes = {pair[1]: pair[2].strip(' \t,;"') for pair in pairs if pair}
    rows = (at for at in range(remarks[0], len(lines)) if lines[at].lstrip('"')[:1] != "#" and not is_blank(lines[at]))
    start = next(rows, None)
    if start is None:
        raise InputError("it has a header but no data; check that the file is whole")
    delimiter = delimiter_of(lines[start]).replace("\t", " ")
    if re.search(r"\byear\b", lines[start], re.IGNORECASE):
        headings, start = cells_of(lines[start].lower(), delimiter), start + 1
    else:
        headings = attributes.get("data_fields", lines[start - 1].lstrip("# ")).lower().split()
    headings = [_OLD_NAMES.get(name, name) for name in (heading.removeprefix("sample_") for heading in headings)]
    if "value" not in headings:
        raise InputError(f"line {start}: found no headings with a 'value'; download the file again")
    sheet = Sheet(headings, lines, range(start, len(lines)), delimiter)
    finest = next((part for part in ("minute", "hour", "day") if part in headings), "month")
    attributes = {"period": finest} | attributes
    if len(gases := set(sheet.texts("parameter_formula", default=""))) > 1:
        raise InputError(f"it mixes {', '.join(sorted(gases))}; keep each gas in a file of its own")
    if gas := "".join(gases):
        attributes["dataset_parameter"] = gas

    def numbers(name: str) -> Floats:
        values = sheet.optional(name)
        fill = pd.to_numeric(attributes.get(f"{name}:_FillValue"), errors="coerce")
        return np.where((values == fill) | (values < -1e30), np.nan, values)

    records = _Records(attributes, sheet.calendar(), numbers, lambda name: sheet.texts(name, default=""))
    return _contents(records, file)


def _contents(records: _Records, file: InSituFile) -> Contents:
    attributes = records.attributes
    title = attributes.get("dataset_name", file.name)
    gas = (attributes.get("dataset_parameter") or attributes.get("contact_parameter") or title).lower()
    gas = re.split(r"[_ ]", gas)[0]
    stated = tidy(attributes.get("value:units", ""))
    units = stated or _USUAL_UNITS.get(gas, "")

    def number(name: str, site_attribute: str) -> Floats:
        values = records.numbers(name)
        fixed = pd.to_numeric(attributes.get(site_attribute), errors="coerce")
        if np.isnan(values).all():
            return np.full(len(values), without_fill(np.array(fixed if fixed > -1e30 else np.nan)))
        return values

    def series(name: str) -> Series:
        if units and not stated:
            file.assume(f"{file.name} gives no units; it was read in {units}, in which NOAA reports {gas.upper()}.")
        value, site = records.numbers("value"), records.texts("site_code")
        aloft = re.search("aircraft|aircore|balloon", f"{attributes.get('dataset_project')} {title}", re.IGNORECASE)
        columns = {
            "value": value,
            "error": _error(records, file),
            **_times(records, title),
            "lat": number("latitude", "site_latitude"),
            "lon": number("longitude", "site_longitude"),
            "altitude": records.numbers("altitude"),
            "height": None if aloft else number("intake_height", "dataset_intake_ht"),
            "site": np.where(site == "", attributes.get("site_code", ""), site),
        }
        for column, target in (("pressure", "Pa"), ("temperature", "K")):
            if aloft and is_known(own := tidy(attributes.get(f"{column}:units", ""))) and fits(own, target):
                columns[column] = convert(records.numbers(column), own, target)
        rejected = _rejected(records, np.isfinite(value), file)
        samples = pd.DataFrame({key: columns[key] for key in ("time", "lat", "lon", "altitude")})
        if repeats := int(samples[np.isfinite(value) & ~rejected].duplicated().sum()):
            file.warn(f"In {file.name}, {repeats:,} values share a time and place with another, and each counts.")
        return Series(columns, units, flagged={"flagged invalid": rejected})

    return Contents({"value": units}, series, dict.fromkeys([gas, "analysis_value"], "value"))


def _error(records: _Records, file: InSituFile) -> Floats:
    given = map(records.numbers, ("value_unc", "value_std_dev"))
    stated, spread = (np.where(each >= 0, each, np.nan) for each in given)
    if np.isnan(stated).all() and np.isfinite(spread).any():
        file.assume(f"{file.name} gives no uncertainty; the standard deviation within each mean stands for it.")
        return spread
    return stated


def _times(records: _Records, title: str) -> dict[str, Times]:
    """Return each value's time, and the end of its period if it is a mean.

    Older files stamp a mean at its start, and newer ones at its middle.
    """
    attributes, time = records.attributes, records.time
    start, middle = (after(_POSIX, records.numbers(name)) for name in ("start_time", "midpoint_time"))
    start, middle = (np.where(np.isnat(each), time, each) for each in (start, middle))
    if (middle > start).any():
        return {"time": start, "end": np.where(middle >= start, middle + (middle - start), start)}
    named = re.search(r"(hour|dai|month)ly", title, re.IGNORECASE)
    period = named[1].lower() if named else attributes.get("period", "minute")
    if period == "minute" and "insitu" in title and attributes.get("dataset_data_frequency") in ("1", "1.0"):
        period = attributes.get("dataset_data_frequency_unit", "").removesuffix("s")
    if period == "month":
        month = time.astype("datetime64[M]")
        return {"time": after(month, 0), "end": after(month + np.timedelta64(1, "M"), 0)}
    if period not in _PERIODS:
        return {"time": time}
    remarks = " ".join(attributes.get(f"{name}:comment", "") for name in ("time", "time_components"))
    start = after(time, -_PERIODS[period] / 2 * bool(re.search("middle|cent(er|re|ral)", remarks)))
    return {"time": start, "end": after(start, _PERIODS[period])}


def _rejected(records: _Records, present: Booleans, file: InSituFile) -> Booleans:
    """Mark the rows that the flags reject.

    NOAA's flag has three places: rejection, selection and information. Other laboratories keep their own.
    """
    flags = pd.Series(records.texts("qcflag"), dtype=object)
    flags = (flags if any(flags) else pd.Series(records.texts("qc_flag"), dtype=object)).str.strip()
    noaa = flags.str.fullmatch(r"[^\d\s]\S\S") & flags.str.contains(".", regex=False).any()
    rejected = ((noaa & (flags.str[0] != ".")) | flags.isin(INCORRECT)).to_numpy(bool)
    if unknown := sorted(set(flags[present & ~rejected & ~noaa]) - {"", "NA", "nan", "U", "O", "R"}):
        file.warn(f"{file.name} has flags that chemda does not know ({', '.join(unknown[:8])}); their rows were kept.")
    local = (noaa & (flags.str[1:2] != ".")).to_numpy(bool) | (records.numbers("obs_flag") == 0)
    if count := int(np.sum(local & present & ~rejected)):
        file.warn(f"In {file.name}, {count:,} valid values are marked as not background air, and were kept.")
    return rejected


OBSPACK = insitu_format("NOAA ObsPack (netCDF)", _is_netcdf, _open_netcdf)
NOAA_TEXT = text_format("NOAA GML or ObsPack (text)", _MARK.search, _open_text)

"""Every parser of ours, on damaged files: an InputError, or a sound reading.

`times` multiplies the number of damaged copies, for a longer search after a change to a parser.
"""

import calendar
import gzip
import json
from contextlib import suppress
from functools import partial
from itertools import chain

import case_texts
import hybrid_files
import numpy as np
import product_files
import pytest
import xarray as xr
from builders import START, hours, steady_weather
from insitu_files import FILES
from insitu_values import EXPECTED
from reader_damage import damaged, damaged_datasets, damaged_json, refusals, stretched
from retrieval_files import read as read_product
from saved_tables import SAME

from chemda.case.loading import load_case
from chemda.covariance.balance import Balance
from chemda.errors import InputError
from chemda.io import hybrid, netcdf, results, units
from chemda.io.cropping import Window
from chemda.io.departures import read_departures
from chemda.io.fields.air import read_air
from chemda.io.fields.model_file import ModelFile
from chemda.io.fires import read_fires
from chemda.io.gridded import read_gridded
from chemda.io.inspection import inspect_file
from chemda.io.jacobian import open_labelled, with_standard_coordinates
from chemda.io.linoz import read_linoz
from chemda.io.mechanisms import define_from_file, read_scheme
from chemda.io.meteorology import WeatherFiles
from chemda.io.observations import read_observations
from chemda.io.restarts import Store
from chemda.io.retrievals import stored
from chemda.io.run_folder import RESTART, require_nothing_unfinished
from chemda.io.samples import read_fields
from chemda.io.statistics import DiagnosedErrors, Statistics, dataset_of, read_statistics
from chemda.io.wrf import WrfFiles
from chemda.notes import Notes
from chemda.statistics.background import BackgroundStatistics, Moments, VariableErrors
from chemda.statistics.bias import Correction, Design
from chemda.studies.synthetic import in_wrf_layout, weather

WINDOW = Window(START, hours(6))
FINN = "DAY,TIME,GENVEG,LATI,LONGI,AREA,CO\n206,1230,1,0.25,1.5,1D6,2.5D+04\n207,0100,2,-0.25,1.0,1e6,3e4\n"
KPP = (
    "#DEFVAR\nA = N + 2O; B = IGNORE;\n#DEFFIX\nM = IGNORE;\n#EQUATIONS {air}\n<1> A + M = 2B : 1.e-3*EXP(-(1/TEMP));\n"
)
DEFINITIONS = '[values]\nK = "2 * (TEMP / 300)**-1.5"\n[functions]\n"F(a, b)" = "a * b"\n[initial]\nO3 = 1e12\n'
DEPARTURES = "time,lat,pressure,observed (ppb),background,analysis,channel\n2021-07-25T11:00Z,4.5,850,31,30.5,30.9,2\n"
RUN = {"case": "a = 1", "input_sha256": '{"a.nc": "00"}'}
SUMMARY = {
    "format": 1,
    "title": "A run",
    "warnings": [],
    "observations": {"o": {"use": "assimilate", "bias": {"all": {"constant": {"prior": 0, "posterior": 1}}}}},
}


def observations(path, **keys):
    data, _ = read_observations([path], Notes(), **keys)
    assert not np.isinf(data["value"]).any()
    assert "lat" not in data or not (abs(data["lat"]) > 90).any()


def fires(path):
    found = read_fires(path, "CO", {206, 207}, Notes())
    assert (found.emission >= 0).all()
    assert (abs(found.lat) <= 90).all()


def linoz():
    scales, rows = (1e-7, 200, 1, -1e-14, -1e-8, -1e-16, 1e-17), list(np.ndindex(12, 18))
    lines = (
        f"{calendar.month_abbr[at + 1]} {10 * row - 85} {f'{one:10.3E}' * 25}" for one in scales for at, row in rows
    )
    return "\n".join(lines)


def levels(path):
    with netcdf.open_dataset(path) as dataset, netcdf.reading(path):
        found = "u" in dataset and hybrid.levels_of(dataset, "u")
        hybrid.surface_pressure_of(dataset)
    assert not found or (np.isfinite(found.faces).all() and found.faces.shape == (2, len(found.nominal) + 1))


def model_file(path):
    file = ModelFile(path, {"O3": "u"}, WINDOW, START, Notes())
    assert np.isfinite(file.read("O3")[0]).all()
    assert all(np.isfinite(field).all() for field in read_air(file, [], Notes()))


def meteorology(path):
    files = WeatherFiles([path], WINDOW, None, Notes())
    files.read(slice(None), files.names)


def wrf(path):
    files = WrfFiles([path], WINDOW, None, Notes())
    files.read(slice(None), files.names)


def footprints(path):
    with open_labelled(path, "blh") as variable:
        with_standard_coordinates(variable)


def statistics(path):
    found = read_statistics(path)
    for variable in found.background.variables.values() if found.background else ():
        assert variable.total.std.shape == (len(variable.total.vertical), len(found.background.lat))
        assert not (variable.total.std < 0).any()
    assert all(one.levels.shape == one.observation_std.shape for one in found.errors.values())
    assert all(one.coefficients.shape[1] == len(one.design.scales) for one in found.biases.values())


def some_statistics():
    moments, two = Moments(np.ones((2, 3)), np.eye(2), np.full(2, 1e5), np.ones((3, 2, 2))), np.array([9e4, 5e4])
    variables = {"T": VariableErrors("K", two, moments), "O3": VariableErrors("ppb", two, moments, moments)}
    balance = Balance({"T": 2, "O3": 2}, {("O3", "T"): np.ones((1, 2, 2))})
    bias = Correction(Design(("constant", "lat"), 0 * two, two, None, ("all",)), two[None], two[None], "ppb")
    background = BackgroundStatistics(np.array([-60.0, 0, 60]), np.arange(0.0, 360, 90), variables, balance)
    return dataset_of(Statistics(background, {"o": DiagnosedErrors("ppb", "pressure", two, two, two)}, {"o": bias}))


def restart(path):
    store = Store(path.parent, RUN, resume=True)
    store.require_same_inputs()
    with suppress(InputError):
        require_nothing_unfinished(path.parent)
    assert isinstance(store.begin()[0], int)


def some_restart():
    arrays = {"array_0": (("a", "b"), np.ones((2, 2)), {"name": "state"}), "array_1": ((), 1.0, {"name": "bias"})}
    return xr.Dataset(arrays, attrs=RUN | {"format": 1, "done": 1})


def some_result():
    names = ("observed", "error", "simulated_prior", "simulated_posterior")
    places = {"o_observed_lat": ("o_row", [1.0, 2]), "o_observed_time": ("o_row", hours([0, 1]))}
    return xr.Dataset({f"o_{name}": ("o_row", [1.0, 2], {"units": "ppb"}) for name in names}, places)


def result(path):
    if path.name == results.RESULT:
        path.with_name(results.SUMMARY).write_text(json.dumps(SUMMARY))
    elif not path.with_name(results.RESULT).exists():
        some_result().to_netcdf(path.with_name(results.RESULT))
    for found in read_departures(path.parent, Notes()).values():
        assert found.table["observed"].dtype.kind == found.table["background"].dtype.kind == "f"


def series():
    columns = {"value": ("n", [1.0, 2], {"units": "ppb"}), "pressure": ("n", [900.0, 800], {"units": "hPa"})}
    return xr.Dataset(columns | {"site": ("n", ["a", "b"])}, {"time": ("n", hours([0, 1])), "lat": ("n", [1.0, 2])})


def forecasts():
    return (
        small_weather()[["u"]]
        .expand_dims(number=2, step=[0.0, 24])
        .assign_coords(step=("step", [0.0, 24], {"units": "h"}))
    )


def small_weather():
    return steady_weather(spacing=1.0)


def some_wrf():
    regular = weather(hours([0, 3, 6]), np.linspace(34, 40, 7), np.linspace(-124, -116, 7))
    lambert = {"MAP_PROJ": 1, "TRUELAT1": 30.0, "TRUELAT2": 60.0, "STAND_LON": -120.0}
    return in_wrf_layout(regular, lambert, (37.0, -120.0), (3, 4), 30e3, 4)


def case(path):
    path.with_name("winds.nc").touch()
    load_case(path, Notes())


def table(form):
    text, keys = SAME[form] if isinstance(SAME[form], tuple) else (SAME[form], {})
    return text, partial(observations, **keys), 8


TABLES = ("Excel, French", "Excel, US", "R, write.table", "units row", "totals", "minutes of arc", "half the limit")
TABLES += ("parts", "fraction of a day", "asctime and mail", "zone in a column", "abbreviations", "two-digit years")
TABLES += ("serial date and time", "count in the heading")
# The sound file, its reader, and how many damaged copies it gets.
TEXTS = {
    **{f"table: {form}": table(form) for form in TABLES},
    **{name: (FILES[name], partial(observations, variable=EXPECTED[name][0]), 20) for name in FILES},
    "departures": (DEPARTURES, lambda path: read_departures(path, Notes()), 40),
    "case.toml": (case_texts.CASE, case, 300),
    "fires.txt": (FINN, fires, 150),
    "fires.gz": (gzip.compress(FINN.encode(), mtime=0), fires, 40),
    "mechanism.def": (KPP, lambda path: read_scheme(path, Notes()), 200),
    "definitions.toml": (DEFINITIONS, lambda path: define_from_file(read_scheme("grs", Notes()), path, Notes()), 100),
    "linoz": (linoz(), lambda path: read_linoz(path, Notes()), 5),
    "units": ("1.5e3 (kg m^-2) s**-1", lambda path: units.quantity(path.read_text("latin-1"), "g m-2 h-1"), 200),
    results.SUMMARY: (json.dumps(SUMMARY), result, 15),
}
DATASETS = {
    **{f"hybrid: {one}": (lambda one=one: hybrid_files.LAYOUTS[one]()[0], levels, 6) for one in ("cdo", "CF", "sigma")},
    "model file": (small_weather, model_file, 6),
    "model file on hybrid levels": (lambda: hybrid_files.cf()[0], model_file, 4),
    "samples": (forecasts, lambda path: read_fields([path], "u", Notes()), 8),
    "meteorology": (small_weather, meteorology, 4),
    "WRF": (some_wrf, wrf, 4),
    "flux": (lambda: small_weather()[["blh"]], lambda path: read_gridded([path], "blh", WINDOW, "start", Notes()), 8),
    "footprints": (lambda: small_weather()[["blh"]], footprints, 6),
    "series": (series, partial(observations, variable="value"), 12),
    "inspect": (small_weather, inspect_file, 4),
    "statistics.nc": (some_statistics, statistics, 6),
    RESTART: (some_restart, restart, 20),
    results.RESULT: (some_result, result, 15),
}


def through(path, read):
    def written(content):
        path.unlink(missing_ok=True)  # a reader that failed may still hold the last one open
        content.to_netcdf(path) if isinstance(content, xr.Dataset) else path.write_bytes(content)
        read(path)

    return written


@pytest.mark.parametrize("name", TEXTS)
def test_damaged_text(tmp_path, name, times=1):
    text, read, count = TEXTS[name]
    raw, attempt = text if isinstance(text, bytes) else text.encode(), through(tmp_path / name, read)
    attempt(raw)
    messages = refusals(attempt, chain(damaged(raw, count * times, seed=1), stretched(raw, times, seed=len(raw))))
    assert messages
    assert name in ("case.toml", "units") or all(str(tmp_path) in message for message in messages)
    assert name not in FILES or all(message.count(str(tmp_path)) == 1 for message in messages)


@pytest.mark.parametrize("name", DATASETS)
def test_damaged_datasets(tmp_path, name, times=1):
    make, read, count = DATASETS[name]
    attempt = through(tmp_path / name, read)
    attempt(make())
    original = xr.load_dataset(tmp_path / name, decode_cf=False).drop_encoding()
    for variable in original.variables.values():
        variable.attrs.pop("_FillValue", None)
    refusals(attempt, damaged_datasets(original, count * times, seed=1))


def test_damaged_summaries(tmp_path, times=1):
    texts = (json.dumps(summary).encode() for summary in damaged_json(SUMMARY, 30 * times, seed=1))
    assert refusals(through(tmp_path / results.SUMMARY, result), chain(texts, [b"[" * 100_000]))


@pytest.mark.parametrize("layout", product_files.LAYOUTS)
def test_damaged_retrievals(tmp_path, layout, times=1):
    make, write, species, _ = product_files.LAYOUTS[layout]
    variables, random = make(), np.random.default_rng(1)

    def changed():
        name = str(random.choice([name for name in variables if name not in variables[name][0].split()]))  # no axis
        dimensions, values, described = variables[name]
        choices = [
            (dimensions, np.full(np.shape(values), random.choice([np.nan, 0, -1, 1e30])), described),
            (f"{dimensions} more", np.stack([values] * 7, -1), described),
            ("other", np.ones(7), described),
            (dimensions, values, {"units": "?"}),
        ]
        return variables | {name: choices[random.integers(len(choices))]}

    def read(variables):
        (tmp_path / "product").unlink(missing_ok=True)
        observations(write(tmp_path / "product", variables), species=species)

    refusals(read, (changed() for _ in range(3 * times)))


def test_damaged_retrieval_files_of_ours(tmp_path, times=1):
    make, write, species, _ = product_files.LAYOUTS["geoms5"]
    stored.write(read_product(write(tmp_path / "product", make()), species=species)[0], tmp_path / "ours.nc")
    copies = damaged_datasets(xr.load_dataset(tmp_path / "ours.nc", decode_times=False), 6 * times, seed=1)
    refusals(through(tmp_path / "copy.nc", observations), copies)

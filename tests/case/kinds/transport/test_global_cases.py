"""Whole cases on the globe, with the synthetic circulation in each layout of files."""

import jax
import numpy as np
import pytest
import xarray as xr
from builders import START, hours, write_table
from circulation_files import LAYOUTS, write_circulation

from chemda.case.kinds.transport.assembly import assemble
from chemda.case.loading import load_case
from chemda.errors import InputError
from chemda.io.hybrid_tables import GEOS_47
from chemda.models.interface import integrate
from chemda.notes import Notes
from chemda.studies.circulation import circulation

pytestmark = pytest.mark.usefixtures("quick_compilation")
COARSE, HOURS = (10, 15), 18
SOURCE = """
[sources.stacks]
species = "CO"
points = [
  { lon = 179, lat = 40, rate = "2 kg s-1", height = ["0 m", "9000 m"] },
  { lon = 0, lat = 90, rate = "1 kg s-1", height = ["0 m", "9000 m"] },
]
"""


@pytest.fixture(scope="module")
def weather(tmp_path_factory):
    folder = tmp_path_factory.mktemp("circulation")
    for layout in LAYOUTS:
        write_circulation(folder / layout, START, HOURS, layout, COARSE, every=3)
    return folder


def assembled(folder, files, tables=SOURCE, model="layers = 12", notes=None):
    header = f'start = {START}Z\nend = {hours(HOURS)}Z\n[model]\nkind = "transport"\nmeteorology = "{files}/*.nc*"\n'
    (folder / "case.toml").write_text(f"{header}{model}\n{tables}", encoding="utf-8")
    notes = notes or Notes()
    return assemble(load_case(folder / "case.toml", notes).case, notes)


@jax.jit
def _run(model, state, parameters):
    return integrate(model, state, parameters, round(HOURS * 3600 / model.time_step), lambda *now: now[:2], 0)[0]


def masses(assembly, name="CO"):
    """kg in each cell, at the start and at the end."""
    model = assembly.model_of(slice(None))
    state, parameters = assembly.simulation.start(assembly.arrays._replace(model=model), np.zeros(0))
    shares = assembly.atmosphere.layers.shares[:, None, None]
    return [
        np.asarray(shares * model.column_mass(time) * fields[name][:-1])[:, 1:-1, 1:-1]
        for time, fields in ((0.0, state), (HOURS * 3600.0, _run(model, state, parameters)))
    ]


def test_the_same_flow_in_each_layout_gives_the_same_plume_and_keeps_its_mass(weather, tmp_path):
    plumes = {}
    for layout in LAYOUTS:
        assembly = assembled(tmp_path, weather / layout, notes=(notes := Notes()))
        assert (assembly.description["shape"], assembly.step, notes.warnings) == ([12, 19, 24], 1800, [])
        plume = masses(assembly)[1]
        assert plume.sum() == pytest.approx(3 * HOURS * 3600, rel=1e-12)
        plumes[layout] = np.roll(plume, 12 * (layout == "era5"), axis=-1)  # its longitudes begin at 0
    write_circulation(tmp_path / "other", START, HOURS, resolution=COARSE, every=3, variant=1)
    other = masses(assembled(tmp_path, tmp_path / "other"))[1]

    def difference(plume):
        return np.abs(plume - plumes["era5"]).sum() / plume.sum()

    assert difference(plumes["merra2"]) < 0.01
    assert difference(plumes["pressure"]) < 0.02
    assert difference(other) > 0.1
    assert plumes["merra2"][:, 13, :2].sum() > plumes["merra2"][:, 13, -2:].sum()  # blown east across the seam


def test_records_on_disk_give_the_same_fluxes(weather, tmp_path):
    whole, stored = (
        assembled(tmp_path, weather / "merra2", model=f"layers = 12\n{more}") for more in ("", 'memory = "9 MB"')
    )
    assert stored.atmosphere.records_at_once and not whole.atmosphere.records_at_once
    expected, part = whole.model_of(slice(None)).air, stored.model_of(slice(3, 5)).air
    np.testing.assert_allclose(part.column_mass, expected.column_mass[3:5], rtol=1e-13)
    for ours, theirs in (
        (part.eastward, expected.eastward[3:5]),
        (part.filled[1], np.diff(expected.filled, axis=0)[3]),
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-9 * np.abs(theirs).max())


def test_a_resolution_a_domain_and_a_low_top(weather, tmp_path):
    files, notes = weather / "era5", Notes()
    whole = 'domain = { lon = [0, 360], lat = [-90, 90] }\nresolution = ["20 deg", "45 deg"]\ntop = "300 hPa"'
    coarse = assembled(tmp_path, files, "[species.CO]", whole, notes).atmosphere
    assert (coarse.grid.periodic, coarse.grid.shape) == (True, (10, 8))
    assert "top is closed" in notes.warnings[0]
    np.testing.assert_allclose(coarse.eastward_wind[..., 0], coarse.eastward_wind[..., -1], atol=1e-10)
    region = assembled(tmp_path, files, "[species.CO]", "domain = { lon = [-30, 30], lat = [20, 60] }").atmosphere
    assert (region.grid.periodic, region.grid.shape, region.layers.top_pressure) == (False, (4, 4), 10_000)
    with pytest.raises(InputError, match="at least 4 rows"):
        assembled(tmp_path, files, model='resolution = "100 deg"')
    with pytest.raises(InputError, match="latitude and longitude"):
        assembled(tmp_path, files, model='resolution = ["4 deg"]')
    (tmp_path / "band").mkdir()
    circulation(START, HOURS, COARSE).sel(lat=slice(-60, 60)).to_netcdf(tmp_path / "band" / "winds.nc")
    with pytest.raises(InputError, match=r"not the whole globe. Set model.domain"):
        assembled(tmp_path, tmp_path / "band")


def write_restart(path):
    """Ozone that is linear in ln p, on GEOS-Chem's 47 levels, without coefficients. It is doubled west of 180°."""
    a, b = (GEOS_47[:, 1:] + GEOS_47[:, :-1]) / 2
    lat, lon = np.r_[-89, -86:87:4, 89], np.arange(-180, 180, 5.0)
    ozone = 1e-8 * (13 - np.log(a + b * 101_325))[:, None, None] * np.ones((46, 1)) * (1 + (lon > 0))
    variable = ("time", "lev", "lat", "lon"), ozone[None], {"units": "mol mol-1 dry"}
    xr.Dataset(
        {"SpeciesRst_O3": variable}, {"time": [START], "lev": np.arange(1.0, 48), "lat": lat, "lon": lon}
    ).to_netcdf(path)


def test_a_restart_file_starts_linearised_ozone(weather, tmp_path, samples):
    write_restart(tmp_path / "restart.nc")
    write_table(tmp_path / "sites.csv", time=f"{hours(1)}Z", lat=[90, 0], lon=[0, 180], value=1, error=1, units="ppb")
    tables = f"""
        [species.O3]
        initial = {{ file = "restart.nc", variable = "SpeciesRst_O3" }}
        [chemistry]
        mechanism = "linoz"
        table = "{samples / "tables" / "linoz2004_2006jpl"}"
        [observations.sites]
        file = "sites.csv"
        species = "O3"
    """
    assembly = assembled(tmp_path, weather / "era5", tables)
    assert not any(assembly.instruments["sites"].sets[0].rejected.values())
    atmosphere, first = assembly.atmosphere, assembly.arrays.initial_patterns["O3"][:-1, 1:-1, 1:-1]
    pressure = atmosphere.layers.centre_pressure(atmosphere.surface_pressure[0])
    expected = 1e-8 * (13 - np.log(pressure)) * 47.998 / 28.9647
    np.testing.assert_allclose(first[:, 9, [11, 13]], expected[:, 9, [11, 13]] * [2, 1], rtol=0.01)  # over the Pacific
    start, end = masses(assembly, "O3")
    assert end.min() > 0
    assert end[-1].sum() > 1.2 * start[-1].sum()  # sunlight fills a stratosphere that began far too poor

"""Hybrid levels: the published tables, the real samples, and the layouts that the files come in."""

import numpy as np
import pytest
import xarray as xr
from builders import START, hours
from hybrid_files import (
    GROUND,
    LAYOUTS,
    cf,
    geos,
    on_levels,
    wind_at,
)

from chemda.case.kinds.transport.schema import TransportModelTable
from chemda.case.kinds.transport.weather import atmosphere_of
from chemda.errors import InputError
from chemda.io import hybrid, netcdf
from chemda.io.cropping import Window, level_pressure
from chemda.io.hybrid_tables import ECMWF_137, GEOS_72
from chemda.io.inspection import inspect_file
from chemda.io.meteorology import WeatherFiles
from chemda.notes import Notes

WINDOW = Window(START, hours(6))


def written(folder, datasets):
    for index, dataset in enumerate(datasets):
        dataset.to_netcdf(folder / f"{index}.nc")
    return sorted(folder.glob("*.nc"))


def atmosphere(folder, window, notes, **keys):
    table = {"kind": "transport", "meteorology": "*.nc", **keys}
    return atmosphere_of(
        TransportModelTable.model_validate(table, context={"folder": folder, "inputs": {}}), window, notes
    )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_puts_the_levels_at_their_pressures(tmp_path, layout):
    paths = written(tmp_path, LAYOUTS[layout]())
    files = WeatherFiles(paths, WINDOW, None, Notes())
    fields = files.read(slice(None), files.names)
    np.testing.assert_allclose(fields["surface_pressure"][1], GROUND, rtol=1e-5)
    pressure = level_pressure(fields["eastward_wind"], np.stack([GROUND] * 2))
    np.testing.assert_allclose(fields["eastward_wind"], wind_at(pressure), atol=1e-4)
    assert "meteorology (eastward wind" in inspect_file(paths[0])["kind"]
    model = atmosphere(tmp_path, WINDOW, Notes(), layers=8, top="200 hPa")
    at_corners = wind_at(model.layers.centre_pressure(GROUND))
    np.testing.assert_allclose(model.eastward_wind[0, 2:, 0], at_corners[2:].mean(axis=1), atol=1e-3)
    assert layout != "old ERA5" or model.surface_altitude.flat[0] == pytest.approx(1e3 / 9.80665)


@pytest.mark.parametrize(("layout", "faces"), [("cdo", GEOS_72[:, ::-2][:, 12:]), ("CF", GEOS_72[:, ::3])])
def test_faces_come_in_the_order_of_the_file(layout, faces):
    (dataset,) = LAYOUTS[layout]()
    for order in (1, -1):
        levels = hybrid.levels_of(dataset.isel({dataset["u"].dims[1]: slice(None, None, order)}), "u")
        np.testing.assert_allclose(levels.faces, faces[:, ::order], atol=1e-9)
        assert levels.rising == ((layout == "CF") == (order == 1))
    np.testing.assert_allclose(hybrid.surface_pressure_of(dataset)[0], GROUND)


def test_levels_that_cannot_be_placed_are_refused(tmp_path):
    interim = on_levels(ECMWF_137[:, 77:], "level", np.arange(1, 61), long_name="model_level_number")
    for datasets, message in (([interim], "not plainly ERA5's 137"), (geos()[:1], "need the surface pressure")):
        with pytest.raises(InputError, match=message):
            WeatherFiles(written(tmp_path, datasets), WINDOW, None, Notes())
    with pytest.raises(InputError, match="no units of pressure"):
        hybrid.levels_of(cf()[0].drop_vars("p0"), "u")


def test_the_tables_thicken_smoothly_and_keep_their_order_over_any_ground():
    """A mistyped digit would show as a kink."""
    for faces, sign in ((ECMWF_137, 1), (GEOS_72, -1)):
        assert (sign * np.diff(faces[0] + faces[1] * np.array([[50_000], [106_000]])) > 0).all()
    depths = np.log(np.diff(ECMWF_137[0] + ECMWF_137[1] * 101_325))[1:]
    assert np.abs(np.diff(depths, 3)).max() < 0.003


def test_the_47_levels_and_their_pressures_are_those_of_geos_chem(samples):
    with netcdf.open_dataset(samples / "models" / "GEOSChem.SpeciesConc.20180505_0000z.nc4") as dataset:
        own = hybrid.levels_of(dataset, "SpeciesConcVV_CH4")
        bare = xr.Dataset({"CH4": dataset["SpeciesConcVV_CH4"].drop_vars("lev")})
    assert own.table is None and own.rising
    np.testing.assert_allclose(hybrid.levels_of(bare, "CH4").faces, own.faces, rtol=1e-12)
    with netcdf.open_dataset(samples / "models" / "GEOSChem.StateMetLevEdge.20180505_0000z.nc4") as dataset:
        faces = own.face_pressure(hybrid.surface_pressure_of(dataset).values[0])
        np.testing.assert_allclose(faces, 100 * dataset["Met_PEDGE"][0], rtol=1e-12)
    assert faces[0, 0, 0] == pytest.approx(100_025.41, abs=0.01)
    found = inspect_file(samples / "models" / "GEOSChem.SpeciesConc.20180505_0000z.nc4")
    assert found["kind"] == "model output on 47 hybrid model levels" and "SpeciesConcVV_CH4" in found["case"]


def test_the_merra2_sample_runs_from_midnight_though_its_first_mean_is_stamped_later(samples):
    paths, notes = sorted((samples / "models").glob("MERRA2.*")), Notes()
    window = Window(np.datetime64("2016-01-02T00", "ns"), np.datetime64("2016-01-02T21", "ns"))
    files = WeatherFiles(paths, window, None, notes)
    fields = files.read(slice(None), files.names)
    assert fields["surface_pressure"].values.flat[0] == pytest.approx(99_399.734, abs=0.005)
    np.testing.assert_allclose(fields["eastward_wind"][:2, -1, 0, 0], -0.72336406, rtol=1e-7)
    model = atmosphere(samples / "models", window, notes, meteorology="MERRA2.*")
    assert (model.times[:3].tolist(), model.grid.shape, notes.warnings) == ([0, 5400, 16_200], (1, 1), [])
    assert model.surface_pressure[0, 0, 0] == pytest.approx(np.mean([99_399.734, 99_901.39, 98_198.04, 99_780.09]))
    assert 281 < model.temperature[0, 0, 0, 0] < 282 and 200 < model.temperature[0, -1, 0, 0] < 225
    with pytest.raises(InputError, match="runs from 2016-01-02 00:00 to 2016-01-02 21:00"):
        WeatherFiles(paths, Window(window.start, np.datetime64("2016-01-03", "ns")), None, notes)

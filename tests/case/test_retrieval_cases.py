"""Retrievals in transport cases, worked by hand.

The air is still and the model's top is at 100 hPa. Unless said, it starts with 100 ppb of CO under a background of 40.
"""

import numpy as np
import pytest
from builders import GRAVITY, hours, simulate, steady_weather, write_flux, write_transport_case
from numpy.testing import assert_allclose
from retrieval_cases import AIR, FACES, KERNEL, MODEL, NOISE, PRIOR, case_of, observing, write, write_profiles

import chemda
from chemda.case.preparation import prepare
from chemda.constants import AIR_MOLAR_MASS
from chemda.errors import InputError
from chemda.io.observations import read_observations
from chemda.io.retrievals import convention
from chemda.notes import Notes
from chemda.observations import vertical
from chemda.observations.smoothing import continued_log


def write_columns(path, units="ppb", **changes):
    arrays = {"value": 70.0, "error": 2.0, "kernel": np.array([0.5, 1.0, 2.0]), "prior": PRIOR}
    arrays |= {"bounds": convention.bounds_of(FACES[None])[0]} | changes
    given = {key: value for key, value in arrays.items() if value is not None}
    write(path, convention.columns, attributes={"units": units}, **given)


def sets_of(case):
    """The sets by name, and what the model gives for each."""
    setup = prepare(case).inversion
    values = setup.forward(setup.layout.given)
    return {group.name: group for group in setup.layout.sets}, {
        key: values[at] for key, at in setup.layout.rows.items()
    }


def test_regridding_conserves_mass():
    generator = np.random.default_rng(0)
    faces = np.array([[1000.0, 930, 700, 410, 100]])
    own = np.append(1000.0, np.append(np.sort(generator.uniform(0, 1000, 6))[::-1], 0.0))[None]
    ratios = generator.uniform(size=5)
    regridded = vertical.layer_shares(faces, own)[0] @ ratios
    assert regridded @ -np.diff(own[0]) == pytest.approx(ratios @ -np.diff(faces[0], append=0), rel=1e-12)
    assert_allclose(vertical.faces_around(np.array([[900.0, 400, 100, np.nan]])), [[900, 650, 250, 50, np.nan]])
    assert_allclose(vertical.stretch(np.full(3, 1000.0), np.array([1250.0, 950, 700])), [0.8, 1 / 0.95, 1])


def test_profile_kernels(tmp_path):
    files = {
        "linear": {},
        "ln": {"space": "ln"},
        "log10": {"space": "log10"},
        "identity": {"space": "log10", "kernel": np.eye(3)},
        "zero": {"space": "log10", "kernel": np.zeros((3, 3))},
        "reversed": {"space": "log10", "order": slice(None, None, -1)},
        "short": {"value": np.array([np.nan, 60, 30])},  # it starts at 600 hPa, far above the ground
        "levels": {"kernel": np.eye(3), "bounds": None, "pressure": np.array([1e5, 4e4, 1e4])},
    }
    for name, changes in files.items():
        write_profiles(tmp_path / name, **changes)
    tables = AIR + "".join(map(observing, files))
    tables += observing("background", 'above_top = "background"', "identity.nc")
    tables += observing("offset", 'offset = { value = "0.01 ppm" }', "linear.nc")
    tables += observing("plain", "kernel = false", "linear.nc")
    sets, simulated = sets_of(case_of(tmp_path, tables))
    logarithmic = PRIOR * 10 ** (KERNEL @ np.log10(MODEL / PRIOR))
    expected = {
        "linear": [100, 76, 43],
        **dict.fromkeys(("ln", "log10", "reversed"), logarithmic),
        "identity": MODEL,
        "zero": PRIOR,
        "short": [74, 43],
        "levels": [100, 100, 0.75 * 100 + 0.25 * 20],  # the last level's faces are 250 and 50 hPa
        "background": [100, 100, 70],
        "offset": np.array([100, 76, 43]) + KERNEL @ [10, 10, 5],
        "plain": [100, 100, 100],
    }
    for name, values in expected.items():
        assert_allclose(simulated[name], values, rtol=1e-7, err_msg=name)
    assert len(sets["zero_modes"]) == 0
    for name, departure, noise in [
        ("linear", simulated["linear"] - PRIOR - 10, NOISE),
        ("ln", np.log(logarithmic / (PRIOR + 10)), NOISE * 1e-4),
        ("log10", np.log10(logarithmic / (PRIOR + 10)), NOISE * 1e-4),
        ("reversed", np.log10(logarithmic / (PRIOR + 10)), NOISE * 1e-4),
    ]:
        misfit = simulated[f"{name}_modes"] - sets[f"{name}_modes"].data["value"].values
        assert misfit @ misfit == pytest.approx(departure @ np.linalg.solve(noise, departure), rel=1e-7)


def test_a_profile_enters_the_cost_with_its_whole_covariance(tmp_path):
    variants = [
        ('error = { absolute = "3 ppb", relative = 0.1 }', {}, NOISE + np.diag(9 + (0.1 * (PRIOR + 10)) ** 2)),
        ("transform = false", {}, 4 * np.eye(3)),
        ("", {"noise_covariance": None, "error": np.array([1.0, 2, 3])}, np.diag([1.0, 4, 9])),
        ("", {"noise_covariance": None, "posterior_covariance": np.linalg.solve(KERNEL, NOISE)}, NOISE),
        ("", {"noise_covariance": None, "prior_covariance": np.linalg.solve(KERNEL - KERNEL @ KERNEL, NOISE)}, NOISE),
        ("superobservations = { correlation = 0.2 }", {"count": 4}, 0.4 * NOISE),
        ("transform = { eofs = 3 }", {"count": 4}, NOISE / 4),
    ]
    tables = AIR.replace('"100 ppb"', '{ value = "100 ppb", uncertainty = { std = "20 ppb" } }')
    for index, (keys, changes, _) in enumerate(variants):
        write_profiles(tmp_path / f"set{index}", **changes)
        tables += observing(f"set{index}", keys)
    setup = prepare(case_of(tmp_path, tables)).inversion
    problem, rows = setup.problem, setup.layout.rows
    before, after = (problem.misfit(setup.forward(np.array([ppb]))) for ppb in (100.0, 120.0))
    response, departure = 20 * KERNEL @ [1, 1, 0.5], KERNEL @ (MODEL - PRIOR) - 10
    for index, (keys, _, noise) in enumerate(variants):
        own = np.r_[rows[f"set{index}"], rows.get(f"set{index}_modes", slice(0, 0))]
        own = np.isin(np.flatnonzero(problem.errors.fitted), own)  # the misfit holds only what is fitted
        slope, expected = (after - before)[own], response @ np.linalg.solve(noise, np.c_[response, departure])
        assert_allclose([slope @ slope, slope @ before[own]], expected, err_msg=keys)


def test_merged_profiles_keep_the_mean_of_what_their_priors_add(tmp_path):
    priors, kernels = [PRIOR, 2 * PRIOR], [KERNEL, np.eye(3)]
    values = [prior + kernel @ (np.full(3, 100.0) - prior) for prior, kernel in zip(priors, kernels, strict=True)]
    write_profiles(tmp_path / "set", count=2, prior=priors, kernel=kernels, value=values)
    keys = 'superobservations = true\nabove_top = "background"'
    sets, simulated = sets_of(case_of(tmp_path, AIR.replace("40", "100") + observing("set", keys)))
    assert_allclose(simulated["set"], sets["set"].data["value"])
    assert (sets["set"].used, sets["set"].rejected) == (1, {"merged into super-observations": 1})


def test_the_logarithm_continues_along_its_tangent():
    assert_allclose(continued_log(np.array([2.0, 0.01, 0.0, -0.01])), np.log([2, 0.01, 0.01, 0.01]) - [0, 0, 1, 2])


def test_columns_and_limb_profiles(tmp_path):
    air = -np.diff(FACES) / GRAVITY / AIR_MOLAR_MASS
    write_columns(tmp_path / "mean")
    write_columns(tmp_path / "total", "mol m-2", prior=PRIOR * 1e-9)
    write_columns(tmp_path / "scaled", prior=None)
    write_columns(tmp_path / "valley", bounds=convention.bounds_of(1.04 * FACES[None])[0])
    write_columns(
        tmp_path / "short", kernel=np.array([np.nan, 1, 2]), bounds=np.array([[np.nan] * 2, [6e4, 2e4], [2e4, 0]])
    )
    limb = {"kernel": None, "bounds": None, "noise_covariance": None, "error": np.ones(3)}
    write_profiles(tmp_path / "limb", pressure=np.array([3e4, 1.5e4, 5e3]), **limb)
    tables = AIR + "".join(map(observing, ("mean", "total", "scaled", "valley", "short", "limb")))
    sets, simulated = sets_of(
        case_of(tmp_path, tables + observing("background", 'above_top = "background"', "mean.nc"))
    )
    mean = 56 + 0.4 * 0.5 * 20 + 0.4 * 50 + 0.2 * 2 * 40
    expected = {
        "mean": mean,
        "valley": mean,
        "total": mean * 1e-9 * air.sum(),
        "background": mean + 0.2 * 2 * 10,
        "scaled": 0.4 * 0.5 * 100 + 0.4 * 100 + 0.2 * 2 * 70,
        "short": 40 + 2 / 3 * 50 + 1 / 3 * 2 * 40,
        "limb": [100, 100],
    }
    for name, values in expected.items():
        assert_allclose(simulated[name], values, rtol=1e-7, err_msg=name)
    assert sets["limb"].rejected == {"above the model top": 1}


def test_a_tropospheric_column_does_not_see_what_is_above_the_tropopause(tmp_path):
    write_flux(tmp_path / "flux.nc", 1e-9, units="mol m-2 s-1")
    for name, kernel in (("troposphere", [1.0, 0, 0]), ("total", [1.0, 1, 1])):
        write_columns(tmp_path / name, "mol m-2", prior=None, kernel=np.array(kernel))
    source = '[sources.aloft]\nspecies = "CO"\nfile = "flux.nc"\nvariable = "flux"\nheight = ["14 km", "15 km"]\n'
    model = 'layers = 12\nvertical_diffusivity = "0 m2 s-1"'
    simulated = simulate(
        write_transport_case(tmp_path, source + observing("troposphere") + observing("total"), None, model)
    )
    assert_allclose([simulated["troposphere"], simulated["total"]], [[0], [3600e-9]], atol=1e-15)


def test_thinning_and_super_observations(tmp_path):
    """Boxes are the model's cells of 0.25°, unless they have a length."""
    kernels = [np.full(3, weight) for weight in (1.0, 0.0, 0.5, 1.0)]
    pixels = {"lon": [1.01, 1.12, 1.2, 1.6], "value": [60.0, 70, 110, 90], "error": [1.0, 2, 5, 3], "kernel": kernels}
    write_columns(tmp_path / "pixels", count=4, **pixels)
    tables = (
        AIR
        + observing("thin", "thin = true", "pixels.nc")
        + observing("wide", 'thin = { length = "250 km" }', "pixels.nc")
    )
    tables += observing("merged", "superobservations = { correlation = 0.25 }\nerror = { absolute = 2 }", "pixels.nc")
    tables += observing("sonde", 'superobservations = { height = "1 km", time = "2 h" }', "sonde.csv")
    sonde = {"time": hours([0.5, 1, 1.5]), "lat": 0.1, "lon": 1.1, "height": [100, 900, 1100], "value": [1, 2, 6]}
    sets, simulated = sets_of(
        case_of(tmp_path, tables, sonde=sonde | {"error": 2, "units": "ppb", "pressure": [990, np.nan, 880]})
    )
    assert (list(sets["thin"].data["row"]), sets["thin"].rejected) == ([1, 3], {"thinned": 2})
    assert list(sets["wide"].data["row"]) == [1]
    assert_allclose(simulated["merged"], [56 + 0.5 * 36, 56 + 36])
    assert_allclose(sets["merged"].data["value"], [80, 90])
    assert_allclose(sets["merged"].data["error"] ** 2, [10 * (0.25 + 0.75 / 3) + 4, 9 + 4])
    assert sets["merged"].rejected == {"merged into super-observations": 2}
    merged = sets["sonde"].data
    assert_allclose([merged["value"], merged["height"], merged["error"] ** 2], [[1.5, 6], [500, 1100], [2, 4]])
    assert list(merged["time"].values) == list(hours([0.75, 1.5]))


def test_the_background_check_allows_for_the_priors_uncertainty(tmp_path):
    """The prior's 4 ppb and the error of 3 give 5, so a limit of 2 passes departures up to 10."""
    air = AIR.replace('"100 ppb"', '{ value = "100 ppb", uncertainty = { std = "4 ppb" } }')
    near = PRIOR + KERNEL @ (MODEL - PRIOR)
    write_profiles(tmp_path / "profiles", count=3, value=[near + np.array([0, 30, 0]), near, near + 1])
    points = {"time": hours(1), "lat": 0.1, "lon": 1.1, "value": [89.9, 90.1, 109.9, 110.1], "error": 3, "units": "ppb"}
    tables = (
        air + observing("points", "background_check = 2", "points.csv") + observing("profiles", "background_check = 3")
    )
    tables += observing("none", "background_check = 0.1", "points.csv")
    sets, simulated = sets_of(case_of(tmp_path, tables, points=points))
    assert (list(sets["points"].data["row"]), sets["points"].rejected) == ([1, 2], {"background check": 2})
    assert (sets["profiles"].used, sets["profiles"].rejected) == (2, {"background check": 1})
    assert (set(sets["profiles_modes"].data["row"].values), len(sets["none"])) == ({1, 2}, 0)
    assert_allclose(simulated["profiles"], np.tile(near, 2))
    assert_allclose(simulated["profiles_modes"][:3], sets["profiles_modes"].data["value"][:3])


def test_sets_of_which_nothing_survives(tmp_path):
    write_profiles(tmp_path / "profiles", "ln", lon=9.0)
    write_columns(tmp_path / "columns", lon=9.0)
    keys = "thin = true\nsuperobservations = true\nbackground_check = 3"
    tables = AIR + observing("a", keys, "profiles.nc") + observing("b", keys, "columns.nc")
    sets = prepare(case_of(tmp_path, tables + observing("c", "kernel = false", "profiles.nc"))).inversion.layout.sets
    assert [(group.used, group.rejected["outside the domain"]) for group in sets] == [(0, 1), (0, 1), (0, 3)]


def test_a_value_beside_a_gap_in_an_unrelated_column_is_kept(tmp_path):
    table = {"time": hours([1, 2]), "lat": 0.1, "lon": 1.1, "value": 1, "error": 1, "units": "ppb", "wind": [np.nan, 3]}
    (group,) = prepare(case_of(tmp_path, AIR + observing("a", file="a.csv"), a=table)).inversion.layout.sets
    assert (len(group), group.rejected) == (2, {})


@pytest.mark.parametrize(
    ("builder", "changes", "keys", "message"),
    [
        (write_profiles, {"units": "K"}, "", "does not say how much of a species"),
        (write_profiles, {"units": "molecules cm-3"}, "", "must be a mixing ratio"),
        (write_profiles, {"noise_covariance": None}, "", "have no error"),
        (write_profiles, {}, 'operator = "column"', "operator does not apply"),
        (write_profiles, {}, "transform = { eofs = 2 }", "only 0 EOFs"),
        (write_profiles, {}, observing("set_modes", file="set.nc"), "rename the set"),
        (write_columns, {}, "transform = false", "transform does not apply"),
        (write_columns, {}, 'thin = { height = "1 km" }', "thin.height does not apply"),
        (write_columns, {"prior": None}, 'above_top = "prior"', "above_top does not apply"),
    ],
)
def test_what_does_not_fit_is_refused(tmp_path, builder, changes, keys, message):
    builder(tmp_path / "set", **changes)
    with pytest.raises(InputError, match=message):
        prepare(case_of(tmp_path, AIR + observing("set", keys)))


def test_an_inversion_with_a_log10_kernel(tmp_path):
    """Without a background the model starts at zero, under the logarithm's floor."""
    stack = """[species.CO]
        [sources.stack]
        species = "CO"
        points = [{ lon = 0.3, lat = 0.0, rate = "3000 kg s-1", height = ["0 m", "9 km"] }]
        uncertainty = { factor = 3 }
        [method]
        intervals = "laplace"
        """
    places = {"count": 12, "lon": list(np.linspace(0.3, 1.9, 12)), "time": hours(2), "space": "log10"}
    write_profiles(tmp_path / "set", **places)
    case = write_transport_case(tmp_path, stack + observing("set"), steady_weather(6.0), "layers = 4", 2)
    write_profiles(tmp_path / "set", value=list(simulate(case)["set"].reshape(12, 3)), **places)
    case.write_text(case.read_text().replace("3000 kg", "1000 kg"))
    assert not prepare(case).inversion.forward.linear
    assert chemda.check(case)["adjoint_error"] < 1e-12
    result = chemda.run(case)
    found, fit = result.summary["sources"]["stack"], result.summary["observations"]["set"]
    assert result.summary["converged"]
    assert found["posterior"] == pytest.approx(3 * found["prior"], rel=1e-3)
    assert (fit["use"], fit["used"], fit["units"]) == ("assimilate", 12, "ppb")
    assert fit["posterior"]["rmse"] < 1e-2 * fit["prior"]["rmse"]
    assert any("only what its sources emit" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize(
    ("pattern", "species", "background", "tolerance"),
    [("mopitt*", "CO", 80, 0.3), ("hw*", "CH4", 1950, 0.03), ("S5P*CH4*", "CH4", 1850, 0.05)],
)
def test_real_files(samples, tmp_path, pattern, species, background, tolerance):
    (path,) = samples.glob(f"retrievals/{pattern}")
    data, _ = read_observations([path], Notes(), species=species)
    places = np.column_stack([data["lat"], data["lon"]])
    first = data.isel(observation=np.argmax([np.sum(np.abs(places - place).max(axis=1) < 4) for place in places]))
    lat, lon, start = first["lat"].item(), first["lon"].item(), first["time"].values.astype("M8[h]").astype("M8[s]")
    weather = steady_weather(lat=(lat - 4, lat + 4), lon=(lon - 4, lon + 4), spacing=2)
    tables = f'[species.CO]\nbackground = "{background} ppb"\n{observing("set", file="FILE")}'
    tables = tables.replace("CO", species).replace("FILE", str(path))
    case = case_of(tmp_path, tables, weather=weather.assign_coords(time=start + (weather["time"].values - hours(0))))
    text = case.read_text().replace(str(hours(2)), str(start + np.timedelta64(2, "h")))
    case.write_text(text.replace(str(hours(0)), str(start)))
    sets, simulated = sets_of(case)
    assert sets["set"].used > 5
    assert np.median(np.abs(simulated["set"] / sets["set"].data["value"].values - 1)) < tolerance

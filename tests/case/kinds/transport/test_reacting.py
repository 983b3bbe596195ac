"""Chemistry in the transport model."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from builders import TEMPERATURE, hours, simulate, steady_weather, write_flux, write_transport_case
from scipy.stats import chi2

from chemda.assimilation.cycling import Cycling
from chemda.case.preparation import prepare
from chemda.errors import InputError, RunError
from chemda.linalg.operators import adjoint_error
from chemda.methods.variational import Settings, solve
from chemda.studies.examples import write_example

pytestmark = pytest.mark.usefixtures("quick_compilation")
CHAIN = "#DEFVAR\nA = IGNORE; B = IGNORE; C = IGNORE;\n#DEFFIX\nO2 = IGNORE;\n#EQUATIONS\nA = B : K;\nB + O2 = C : L;\n"
CHEMISTRY = '[chemistry]\nmechanism = "chain.eqn"\nrtol = 1e-8\natol = "1 molecules cm-3"\n'
VALUES = '[chemistry.values]\nK = 2e-4\nL = "3e-4 / (0.2095 * PRESSURE / (1.380649e-17 * TEMP))"\n'
STACK = '[sources.stack]\nspecies = "A"\npoints = [{ lon = 0.6, lat = 0.1, rate = "500 mol s-1" }]\n'
PLACES = {"time": hours(1), "lat": [0.1, 0.0, -0.2], "lon": [0.6, 0.9, 0.7], "value": 1.0, "error": 1.0}


def chain(folder, tables, model="", wind=0.0):
    """A turns into B, and B into C. Each is observed."""
    (folder / "chain.eqn").write_text(CHAIN, encoding="utf-8")
    sets = (f'[observations.{name}]\nfile = "seen.csv"\nspecies = "{name}"\n' for name in "ABC")
    air, places = steady_weather(wind, wind / 3, lon=(0.0, 1.5)), PLACES | {"units": "ppb"}
    return write_transport_case(folder, tables + "".join(sets), air, f"layers = 3\n{model}", 1, seen=places)


def test_still_air_follows_batemans_solution_in_segments_and_on_a_worker(tmp_path):
    tables = f'{CHEMISTRY}{VALUES}[species.A]\ninitial = "10 ppb"\nmolar_mass = "50 g mol-1"\n'
    setup = prepare(chain(tmp_path, tables, 'memory = "50 kB"')).inversion
    assert setup.description["segments"] > 1
    first, second = 10 * np.exp(-2e-4 * 3600), 20 * (np.exp(-2e-4 * 3600) - np.exp(-3e-4 * 3600))
    simulated = pickle.loads(pickle.dumps(setup.forward))(setup.layout.given)
    np.testing.assert_allclose(simulated, np.repeat([first, second, 10 - first - second], 3), rtol=1e-6)


def test_a_split_source_conserves_moles_whatever_the_molar_masses(tmp_path):
    masses = '[species.A]\nmolar_mass = "50 g mol-1"\n[species.B]\nmolar_mass = "20 g mol-1"\n'
    source = STACK.replace("500 mol", "25 kg") + "split = { A = 0.5, B = 0.2, C = 0.3 }\n"
    setup = prepare(
        chain(tmp_path, CHEMISTRY + VALUES + masses + source, 'horizontal_diffusivity = "0 m2 s-1"')
    ).inversion
    fields = setup.fields(setup.layout.given).isel(snapshot=-1)
    totals = [float((fields[f"{name}_column"] * fields["cell_area"]).sum()) for name in "ABC"]
    assert [fields[f"{name}_column"].units for name in "AC"] == ["kg m-2", "mol m-2"]
    assert totals @ np.array([1 / 0.05, 1 / 0.02, 1]) == pytest.approx(500 * 3600, rel=1e-9)
    assert totals[0] == pytest.approx(12.5 * 600 * np.exp(-2e-4 * 600 * np.arange(1, 7)).sum(), rel=1e-6)


def test_a_gridded_flux_without_a_molar_mass_is_counted_in_moles(tmp_path):
    write_flux(tmp_path / "flux.nc", 6.02214076e10, units="molecules cm-2 s-1")
    source = '[sources.area]\nspecies = "A"\nfile = "flux.nc"\nvariable = "flux"\n'
    tables = f'{CHEMISTRY}{VALUES}{source}uncertainty = {{ std = "2 nmol m-2 s-1" }}\n'
    (area,) = prepare(chain(tmp_path, tables)).inversion.layout.sources
    assert (area.estimate.units, area.total_units) == ("mol m-2 s-1", "mol")
    np.testing.assert_allclose(area.estimate.given, 1e-9)
    np.testing.assert_allclose(area.estimate.block.spread, 2e-9)


def test_derivatives_by_each_variable_with_the_middle_species_not_transported(tmp_path):
    uncertain = "uncertainty = { factor = 2 }"
    values = VALUES.replace("2e-4", f"{{ value = 2e-4, {uncertain} }}")
    species = (
        f'[species.A]\ndeposition_velocity = {{ value = "1 cm s-1", {uncertain} }}\n'
        f'[species.B]\ntransported = false\ninitial = {{ value = "2 ppb", {uncertain} }}\n'
        f'[species.C]\nbackground = {{ value = "1 ppb", {uncertain} }}\n'
    )
    setup = prepare(chain(tmp_path, f"{CHEMISTRY}{values}{species}{STACK}{uncertain}\n", wind=8.0)).inversion
    assert set(setup.layout.columns) == {"stack", "A_deposition_velocity", "B_initial", "C_background", "K"}
    given, generator = setup.layout.given, np.random.default_rng(0)
    _, jacobian = setup.forward.linearize(given)
    for index, change in enumerate(np.diag(given)):
        ahead, behind = (setup.forward.linearize(given + step * change)[0] for step in (1e-5, -1e-5))
        tangent = jacobian.apply(change)
        assert np.abs(tangent).max() > 1e-3
        np.testing.assert_allclose(tangent, (ahead - behind) / 2e-5, atol=1e-5 * np.abs(tangent).max())
        assert adjoint_error(jacobian, generator, slice(index, index + 1)) < 1e-11
    # Were B transported, clean air would flow in, and its share of what is left would differ among the places.
    np.testing.assert_allclose(jacobian.apply(given * (given == 2))[3:6], 2 * np.exp(-3e-4 * 3600), rtol=1e-6)


def test_a_failure_names_the_cell_and_time_and_only_shortens_a_line_search(tmp_path):
    dawn = np.datetime64("2021-07-25T00:25").astype("datetime64[s]").astype(float)
    values = VALUES.replace("2e-4", f'"2e-4 * sqrt(1 - max(TIME - {dawn}, 0) * max(C(ind_A) - 1e6, 0))"')
    source = STACK.replace("0.6", "0.625").replace("0.1", "0.125") + "uncertainty = { factor = 2 }\n"
    tables, still = CHEMISTRY + values + source, 'horizontal_diffusivity = "0 m2 s-1"'
    setup = prepare(chain(tmp_path, tables, still)).inversion
    with pytest.raises(RunError, match=r"step from 2021-07-25T00:20:00Z, at lon 0.625, lat 0.125 in layer 1 "):
        setup.forward(setup.layout.given)
    assert setup.problem.cost(np.zeros(1)) == np.inf


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ('[chemistry]\nmechanism = "gsr"\n', "Did you mean 'grs'"),
        ('[chemistry]\nmechanism = "linoz"\nrtol = 0.1\n', "rtol does not apply"),
        (CHEMISTRY, r"Unknown values: K, L.*\[chemistry.values\]"),
        (f"{CHEMISTRY}{VALUES}KK = 1\n", "values.KK: no rate uses this"),
        (f"{CHEMISTRY}{VALUES}TEMP = 300\n", "the model gives this"),
        (f"{CHEMISTRY}{VALUES}[species.a]\n", "spells it 'A'"),
        (f"{CHEMISTRY}{VALUES}[species.O2]\n", "holds it fixed"),
        (f'{CHEMISTRY}{VALUES}[species.A]\nbackground = "1 ug kg-1"\n', "species.A.molar_mass"),
        (CHEMISTRY + VALUES + STACK.replace("mol", "kg"), "species.A.molar_mass"),
        (f"{CHEMISTRY}{VALUES}{STACK}split = {{ D = 1 }}\n", "'D' is no species"),
        (f"{CHEMISTRY}{VALUES}{STACK}[species.A]\ntransported = false\n", "cannot be emitted"),
        (f'{CHEMISTRY}{VALUES}[species.A]\ntransported = false\nlifetime = "1 h"\n', "only to a transported"),
    ],
)
def test_refusals(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        prepare(chain(tmp_path, tables))


def test_linearised_ozone_relaxes_aloft_and_leaves_the_troposphere_alone(tmp_path):
    months = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
    tables = (4e-6, TEMPERATURE - 10, 100, 0, -1e-4, 1e-11, 0)  # ozone settles at 4 + 1 ppm
    rows = (f"{m} {lat} {f' {value:.4E}' * 25}" for value in tables for m in months for lat in range(-85, 90, 10))
    (tmp_path / "linoz.txt").write_text("\n".join(rows), encoding="utf-8")
    text = '[chemistry]\nmechanism = "linoz"\ntable = "linoz.txt"\n[species.O3]\nbackground = "1 ppm"\n'
    text += '[observations.sonde]\nfile = "sonde.csv"\nspecies = "O3"\n'
    sonde = {"time": hours(1), "lat": 0.0, "lon": 1.0, "pressure": [900, 105], "value": 1, "error": 1, "units": "ppm"}
    case = write_transport_case(tmp_path, text, None, 'vertical_diffusivity = "0 m2 s-1"', 1, sonde=sonde)
    np.testing.assert_allclose(simulate(case)["sonde"], [1, 5 - 4 * np.exp(-0.36)], rtol=1e-5)


def test_a_twin_with_grs_finds_nox_and_roc_from_no2_columns_and_ozone(tmp_path):
    """The example, in fewer cells and hours."""
    case = write_example("ozone", tmp_path, None, False)
    text = case.read_text(encoding="utf-8").replace("layers = 8", 'layers = 3\nresolution = "0.5 deg"')
    text = text.replace('"grs"', '"grs"\nrtol = 0.01').replace("22T13:", "22T16:").replace("23T01:", "22T22:")
    case.write_text(text, encoding="utf-8")
    setup, errors = prepare(case).inversion, []
    for seed in range(4):
        carried = (twin := Cycling(setup, twin_seed=seed)).begin()
        truth, problem = carried["truth"], replace(setup.problem, observed=twin.observed(setup.window(0), carried)[0])
        solution = solve(problem, Settings(intervals="laplace"))
        before, after = (np.log(one.best / truth) for one in (solution.prior, solution.posterior))
        assert solution.minimum.converged
        # The truth lies in the 99.9% region. Errors in the logarithm of a weak source are far from Gaussian.
        control = np.linalg.solve(setup.problem.prior.root.dense(), -before)
        assert 0 < 2 * (problem.cost(control) - solution.minimum.costs[-1]) < chi2.ppf(0.999, len(truth))
        errors.append((before, after))
    for name in ("nox", "roc"):
        before, after = np.mean(np.square(errors)[..., setup.layout.columns[name]], axis=(0, 2))
        assert after < before / 2

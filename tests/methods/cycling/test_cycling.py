"""`chemda.assimilate`, against dense formulas."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize

import chemda
from chemda.methods.cycling import driver
from chemda.methods.cycling.ensemble_space import rotated
from chemda.methods.cycling.localisation import gaspari_cohn

GENERATOR = np.random.default_rng(0)
SIZE, TIMES = 4, 11
MODEL = 1.05 * linalg.expm(0.3 * GENERATOR.normal(size=(SIZE, SIZE)))
OPERATOR = GENERATOR.normal(size=(3, SIZE))
OBSERVED, ERROR = GENERATOR.normal(size=(TIMES, 3)), GENERATOR.uniform(0.5, 2, (TIMES, 3))
OBSERVED[4], OBSERVED[6, 1] = np.nan, np.nan
CORRELATION = 0.5 ** abs(np.arange(SIZE) - np.arange(SIZE)[:, None])
PRIOR = chemda.Normal(GENERATOR.normal(size=SIZE), np.array([1.0, 2, 0.5, 1]), CORRELATION)
COVARIANCE = CORRELATION * np.outer(PRIOR.std, PRIOR.std)
# One analysis of a ring, by fewer members than values.
MEMBERS, POSITIONS, SEEN = GENERATOR.normal(size=(6, 12)), np.arange(12.0), [0, 1, 5, 6, 10]
VALUES, ERRORS = GENERATOR.normal(size=5), GENERATOR.uniform(0.3, 1, 5)
RING = chemda.Localisation(1.2, POSITIONS, POSITIONS[SEEN], period=12)


def linear(state, parameters, time):
    return MODEL @ state


def unchanged(state, parameters, time):
    return state


def conditional(time, first, last, mean=PRIOR.mean, covariance=COVARIANCE, start=0):
    """The mean and spread at `time`, given the observations from `first` to `last` and a Gaussian at `start`."""
    precision = np.linalg.inv(covariance)
    information = precision @ mean
    for now in range(first, min(last, TIMES) + 1):
        present = ~np.isnan(OBSERVED[now - 1])
        rows = (OPERATOR @ np.linalg.matrix_power(MODEL, now - start) / ERROR[now - 1, :, None])[present]
        precision, information = precision + rows.T @ rows, information + rows.T @ (OBSERVED / ERROR)[now - 1, present]
    onward = np.linalg.matrix_power(MODEL, time - start)
    return onward @ np.linalg.solve(precision, information), np.sqrt(
        np.diag(onward @ np.linalg.solve(precision, onward.T))
    )


def one_analysis(**options):
    arguments = {"observe": np.eye(12)[SEEN], "inflation": 1} | options
    return chemda.assimilate(unchanged, VALUES[None], ERRORS, chemda.Ensemble(MEMBERS), **arguments)


def taper(first, second):
    apart = abs(first[:, None] - second)
    return gaspari_cohn(np.minimum(apart, 12 - apart), RING.radius)


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "etkf", "rotation": True},
        {"kind": "ienks", "lag": 0},
        {"kind": "ienks", "lag": 1},
        {"kind": "ienks", "lag": 3, "form": "bundle"},
        {"kind": "ienks", "lag": 3, "shift": 4},
        {"kind": "ienks", "lag": 3, "assimilation": "multiple"},
        {"kind": "ienks", "lag": 5, "shift": 2, "assimilation": "multiple", "form": "bundle"},
    ],
    ids=lambda options: "-".join(map(str, options.values())),
)
def test_a_linear_model_gives_the_kalman_filter_and_smoother(options, monkeypatch):
    monkeypatch.setattr(driver, "_MOST_CYCLES_IN_BLOCK", 2)  # so that windows reach back into earlier blocks
    found = chemda.assimilate(linear, OBSERVED, ERROR, PRIOR, observe=OPERATOR, members=5, inflation=1, **options)
    lag, shift = options.get("lag", 0), options.get("shift", 1)
    for time in range(1, TIMES + 1):
        if time % shift == 0:
            assert_allclose([found.filter[time - 1], found.filter_std[time - 1]], conditional(time, 1, time), atol=1e-8)
        else:
            assert np.isnan(found.filter[time - 1]).all()
        if (time + lag) % shift == 0 or time == TIMES:
            expected = conditional(time, 1, time + lag)
            assert_allclose([found.smoother[time - 1], found.smoother_std[time - 1]], expected, atol=1e-8)
    assert_allclose([found.ensemble.mean(0), found.ensemble.std(0, ddof=1)], conditional(TIMES, 1, TIMES), atol=1e-8)
    assert not found.warnings


@pytest.mark.parametrize(("kind", "lag"), [("3dvar", 0), ("4dvar", 3)])
def test_variational_cycles_follow_their_formula(kind, lag):
    options = {"lag": lag} if lag else {}
    found = chemda.assimilate(linear, OBSERVED, ERROR, PRIOR, observe=OPERATOR, kind=kind, background=0.5, **options)
    background, shift = PRIOR.mean if lag else MODEL @ PRIOR.mean, max(lag, 1)
    for end in range(shift, TIMES + 1, shift):
        mean, std = conditional(end, end - shift + 1, end, background, 0.5 * COVARIANCE, end - lag)
        assert_allclose([found.filter[end - 1], found.filter_std[end - 1]], [mean, std], atol=1e-10)
        background = mean if lag else MODEL @ mean


@pytest.mark.parametrize(
    "options", [{"kind": "4dvar"}, {"kind": "ienks", "form": "bundle", "members": 3, "inflation": 1}]
)
def test_a_nonlinear_window_reaches_the_minimum(options):
    def step(state, parameters, time):
        return jnp.array([state[0] + 0.5 * jnp.sin(state[1]), state[1] * jnp.exp(0.2 * state[0])])

    def cost(start):
        first = step(start, {}, 0)
        return jnp.sum((start - 1) ** 2) + jnp.sum(((jnp.array([first, step(first, {}, 1)]) - observed) / 0.3) ** 2)

    observed = np.array([[2.0, 2.5], [2.2, 3.9]])
    best = optimize.minimize(cost, np.ones(2), jac=jax.grad(cost), tol=1e-10).x
    found = chemda.assimilate(
        step, observed, 0.3, chemda.Normal(np.ones(2), 1), lag=2, shift=2, tolerance=1e-8, **options
    )
    assert_allclose(found.filter[1], step(step(best, {}, 0), {}, 1), atol=1e-5)


@pytest.mark.parametrize("localised", [True, False])
def test_the_denkf_follows_its_formula(localised):
    found = one_analysis(kind="denkf", inflation=1.1, localisation=RING if localised else None)
    covariance = np.cov(MEMBERS.T) * (taper(POSITIONS, POSITIONS) if localised else 1)
    gain = covariance[:, SEEN] @ np.linalg.inv(covariance[SEEN][:, SEEN] + np.diag(ERRORS**2))
    mean, anomalies = MEMBERS.mean(0), MEMBERS - MEMBERS.mean(0)
    expected = mean + gain @ (VALUES - mean[SEEN]) + 1.1 * (anomalies - anomalies[:, SEEN] @ gain.T / 2)
    assert_allclose(found.ensemble, expected, atol=1e-12)


def test_the_letkf_follows_its_formula():
    rates = np.random.default_rng(1).normal(size=6)
    found = one_analysis(kind="letkf", localisation=RING, parameters={"rate": chemda.Ensemble(rates)})
    mean, anomalies, updated_rates = MEMBERS.mean(0), MEMBERS - MEMBERS.mean(0), []
    for point, weights in enumerate(taper(POSITIONS, POSITIONS[SEEN])):
        weighted = anomalies[:, SEEN] * weights / ERRORS**2
        covariance = np.linalg.inv(5 * np.eye(6) + weighted @ anomalies[:, SEEN].T)
        mixing = covariance @ weighted @ (VALUES - mean[SEEN]) + linalg.sqrtm(5 * covariance)
        assert_allclose(found.ensemble[:, point], mean[point] + mixing @ anomalies[:, point], atol=1e-12)
        updated_rates.append(rates.mean() + mixing @ (rates - rates.mean()))
    assert_allclose(found.parameter_ensemble["rate"], np.mean(updated_rates, axis=0), atol=1e-12)


def test_the_taper_has_its_published_values():
    half_width = np.sqrt(10 / 3)
    assert_allclose(
        gaspari_cohn(half_width * np.array([0, 0.5, 1, 1.5, 2, 9]), 1), [1, 0.684896, 5 / 24, 0.016493, 0, 0], atol=1e-6
    )


@pytest.mark.parametrize("options", [{"kind": "etkf"}, {"kind": "ienks", "lag": 0, "certainty": 2}, {"kind": "denkf"}])
def test_the_finite_size_scheme_minimises_its_cost(options):
    mean, anomalies = MEMBERS.mean(0), MEMBERS - MEMBERS.mean(0)
    simulated, certainty = anomalies[:, SEEN] / ERRORS, options.get("certainty", 1)
    correction = (1 - 1 / 36) ** (np.trace(5 * np.linalg.inv(5 * np.eye(6) + simulated @ simulated.T)) / 12)

    def cost(weights):
        misfit = (mean[SEEN] - VALUES) / ERRORS + weights @ simulated
        return misfit @ misfit + 6 * certainty * correction * np.log(certainty * 7 / 6 / correction + weights @ weights)

    weights = optimize.minimize(cost, np.zeros(6), tol=1e-12).x
    found = one_analysis(inflation="finite-size", **options)
    assert_allclose(found.filter[0], mean + weights @ anomalies, atol=1e-6)
    precision = 6 * correction / (7 / 6 / correction + weights @ weights / certainty)
    if options["kind"] != "denkf":
        covariance = anomalies.T @ np.linalg.solve(precision * np.eye(6) + simulated @ simulated.T, anomalies)
        assert_allclose(np.cov(found.ensemble.T), covariance, atol=1e-6)


def test_without_information_the_finite_size_scheme_changes_nothing():
    found = chemda.assimilate(unchanged, np.full((300, 12), np.nan), 1.0, chemda.Ensemble(MEMBERS))
    assert_allclose(found.ensemble, MEMBERS, atol=1e-10)
    assert "Every observation is missing" in found.warnings[0]


def test_rotations_are_uniform_and_keep_the_mean():
    matrices = jax.vmap(lambda key: rotated(jnp.eye(4) - 0.25, key))(jax.random.split(jax.random.key(0), 4000)) + 0.25
    assert_allclose(matrices[0] @ matrices[0].T, np.eye(4), atol=1e-13)
    assert_allclose(matrices.sum(axis=2), 1, atol=1e-13)
    assert_allclose(matrices.mean(axis=0), 0.25, atol=0.03)
    assert_allclose(matrices.var(axis=0), 0.75**2 / 3, rtol=0.08)


def test_a_numpy_model_gives_what_its_jax_form_does():
    drift = np.random.default_rng(2).normal(size=TIMES)

    def functions(module):
        def step(state, parameters, time):
            return {
                "c": module.roll(state["c"], 1) * parameters["keep"]
                + parameters["source"]
                + module.asarray(drift)[time]
            }

        return {"step": step, "observe": lambda state, parameters, time: module.tanh(state["c"][:3]) + time / 10}

    parameters = {"keep": 0.9, "source": chemda.LogNormal(0.5, 2)}
    options = {
        "observed": OBSERVED,
        "error": ERROR,
        "prior": {"c": PRIOR},
        "parameters": parameters,
        "kind": "ienks",
        "lag": 2,
    }
    plain, traced = (chemda.assimilate(**functions(module), **options) for module in (np, jnp))
    assert_allclose(plain.smoother["c"], traced.smoother["c"], atol=1e-9)
    assert_allclose(plain.parameters["source"], traced.parameters["source"], rtol=1e-9)
    with pytest.raises(chemda.InputError, match=r"step: 4dvar needs its derivative.*jax\.numpy"):
        chemda.assimilate(**functions(np), **options | {"kind": "4dvar"})


def test_random_numbers_in_a_model_are_not_frozen():
    generator = np.random.default_rng(3)
    found = chemda.assimilate(
        lambda state, parameters, time: state + generator.normal(),
        [np.nan] * 16,
        1,
        chemda.Normal(0, 0.01),
        members=200,
    )
    assert found.filter_std[-1] == pytest.approx(4, rel=0.2)


def test_a_scale_factor_stays_positive_and_finite():
    found = chemda.assimilate(
        unchanged,
        np.full(200, 9.0),
        1.0,
        chemda.Normal(10.0, 1e-6),
        observe=lambda state, parameters, time: 10 + parameters["scale"],
        parameters={"scale": chemda.LogNormal(1.0, factor=2)},
        inflation=1.05,
    )
    members = found.parameter_ensemble["scale"]
    assert 0 < members.min() < members.max() < 0.2
    assert np.log(members).std(ddof=1) <= np.log(2) * (1 + 1e-12)


def test_negative_values_are_set_to_zero_and_counted():
    found = chemda.assimilate(unchanged, [-5.0], 0.1, chemda.Normal(1.0, 0.3), members=7, non_negative=True)
    assert (found.negatives, found.ensemble.max(), found.filter[0]) == (7, 0, 0)
    assert "7 values negative" in found.warnings[-1]


@pytest.mark.parametrize("options", [{"kind": "etkf"}, {"kind": "ienks", "lag": 3}])
def test_a_nan_names_its_member_time_and_variable(options):
    def step(state, parameters, time):
        return state | {"ozone": jnp.where((state["label"] > 2.5) & (time == 4), jnp.nan, state["ozone"])}

    prior = {"label": chemda.Ensemble([0.0, 1, 2, 3, 1]), "ozone": chemda.Normal(1.0, 1.0)}
    with pytest.raises(chemda.RunError, match="'ozone' is nan in member 3 at time 5"):
        chemda.assimilate(step, np.zeros((9, 2)), 1e6, prior, inflation=1, **options)


def test_an_error_in_a_numpy_model_reaches_its_author():
    with pytest.raises(IndexError):
        chemda.assimilate(lambda state, parameters, time: state + [1, 2][time], np.ones(5), 1, chemda.Normal(0, 1))


def test_large_innovations_raise_a_warning():
    found = chemda.assimilate(unchanged, [5.0, -5.0] * 10, 0.1, chemda.Normal(0, 0.1), inflation=1)
    assert "may have diverged" in found.warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "enkf"}, "kind: it should be"),
        ({"member": 3}, "Did you mean 'members'"),
        ({"inflation": 0.5}, "inflation: give"),
        ({"kind": "letkf"}, "localisation is missing"),
        ({"kind": "ienks", "lag": 1, "shift": 3}, "would skip observations"),
        ({"observe": None}, "4 values and each time 3 observations"),
        ({"observe": OPERATOR.T}, "the matrix is shaped"),
        ({"step": lambda state, parameters, time: state[:2]}, r"step: it must return the shape \(4,\)"),
        ({"error": 0.0}, r"index \(0, 0\) must be above zero"),
        ({"prior": np.ones(4)}, "give a chemda.Normal"),
        ({"kind": "denkf", "localisation": RING}, "localisation: observed is shaped"),
    ],
)
def test_bad_arguments_are_named(change, message):
    arguments = {"step": linear, "observed": OBSERVED, "error": ERROR, "prior": PRIOR, "observe": OPERATOR} | change
    with pytest.raises(chemda.InputError, match=message):
        chemda.assimilate(**arguments)

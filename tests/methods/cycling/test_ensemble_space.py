"""The steps that the compiled cycle and the Python loop share, against dense formulas."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from chemda.methods.cycling.ensemble_space import centred, inflated, still_moving
from chemda.methods.cycling.local import LocalWeights

GENERATOR = np.random.default_rng(0)
MEMBERS, OPERATOR, OBSERVED = (GENERATOR.normal(size=shape) for shape in ((6, 4), (3, 4), 3))
TAPERS = np.array([[1.0, 0.5, 0.1]])


@pytest.mark.parametrize("steps", [1, 3])
def test_local_steps_on_a_linear_model_stay_at_the_kalman_analysis(steps):
    tapers = sparse.csr_array(TAPERS)
    mixing, analysis = LocalWeights.none(tapers, len(MEMBERS)), MEMBERS
    for _ in range(steps):
        mixing = mixing.improved(tapers, analysis @ OPERATOR.T - OBSERVED, None)
        analysis = mixing.apply(MEMBERS[..., None])[..., 0]
    mean, prior = MEMBERS.mean(axis=0), np.cov(MEMBERS.T)
    gain = prior @ OPERATOR.T @ np.linalg.inv(OPERATOR @ prior @ OPERATOR.T + np.diag(1 / TAPERS[0]))
    assert_allclose(analysis.mean(axis=0), mean + gain @ (OBSERVED - OPERATOR @ mean), atol=1e-12)
    assert_allclose(np.cov(analysis.T), prior - gain @ OPERATOR @ prior, atol=1e-12)


@pytest.mark.parametrize("inflate", [inflated, jax.jit(inflated)], ids=["numpy", "compiled"])
@pytest.mark.parametrize(("least", "expected"), [(0.0, [1.5, 1.2, 0.5, 0]), (1.0, [1.5, 1.2, 1, 0])])
def test_inflation_stops_at_the_ceilings(inflate, least, expected):
    anomalies = centred(MEMBERS)[1] / MEMBERS.std(axis=0, ddof=1) * [1, 1, 1, 0]
    assert_allclose(np.std(inflate(anomalies, 1.5, np.array([np.inf, 1.2, 0.5, 0]), least), axis=0, ddof=1), expected)


def test_a_step_is_judged_alone_or_against_the_weights():
    step = np.array([0.3, 0.4])
    assert [bool(still_moving(step, tolerance)) for tolerance in (0.49, 0.51)] == [True, False]
    assert [bool(still_moving(step, tolerance, 10 * step)) for tolerance in (0.09, 0.11)] == [True, False]

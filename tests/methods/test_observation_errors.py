"""The operator of the observations' errors, against the dense matrix."""

import numpy as np
import pytest

from chemda.linalg.operators import adjoint_error
from chemda.methods.observation_errors import IndependentErrors

STD, FITTED = np.array([0.5, 2.0, 3.0, 0.1, 7.0]), np.array([True, True, False, True, False])
COVARIANCE = np.diag(STD**2)


@pytest.mark.parametrize("fitted", [np.ones(5, bool), FITTED])
def test_it_whitens_what_is_fitted_and_draws_for_all(fitted):
    errors, generator = IndependentErrors.of(STD).fitting(fitted), np.random.default_rng(0)
    whitening = errors.whitening.dense()
    np.testing.assert_allclose(whitening @ COVARIANCE @ whitening.T, np.eye(fitted.sum()))
    assert not whitening[:, ~fitted].any() and adjoint_error(errors.whitening, generator, slice(None)) < 1e-14
    assert errors.log_determinant == pytest.approx(np.linalg.slogdet(COVARIANCE[np.ix_(fitted, fitted)])[1])
    draws = np.array([errors.draw(generator) for _ in range(10_000)])
    np.testing.assert_allclose(np.cov((draws / STD).T), np.eye(5), atol=0.05)  # five standard errors

"""What takes over when a compiled kernel cannot be trusted."""

from functools import cache

import jax
import numpy as np
import pytest

from chemda.linalg import call_frame, eigen, kernels
from chemda.models.transport.spreading import spread


def symmetric(count, size):
    matrices = np.random.default_rng(0).normal(size=(count, size, size))
    return matrices + matrices.mT


def assert_decomposed(matrices, values, vectors):
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrices), atol=1e-12)
    np.testing.assert_allclose(vectors.mT * values[:, None] @ vectors, matrices, atol=1e-12)


def test_this_jaxlib_has_the_known_call_frame():
    assert call_frame.has_known_layout()


@pytest.mark.parametrize("expected", ["_FRAME_BYTES", "_ARGUMENTS_BYTES", "_BUFFER_BYTES", "_MAJOR", "_MINOR"])
def test_another_call_frame_gives_a_warning_and_the_plain_forms(monkeypatch, expected):
    monkeypatch.setattr(call_frame, expected, getattr(call_frame, expected) + 80)
    monkeypatch.setattr(kernels, "_register", cache(kernels._register.__wrapped__))
    matrices, tracer, amount, profile = symmetric(2, 3), np.ones((3, 4, 4)), np.full((4, 4), 2.0), np.ones((2, 4, 4))
    program = jax.jit(lambda: (eigen.eigen(matrices), spread((tracer, amount), profile)[0]))
    jax.clear_caches()
    with pytest.warns(RuntimeWarning, match="plain JAX forms") as warned:
        assert "chemda_kernel" not in program.lower().as_text()
        decomposition, after = program()
    assert len(warned) == 1
    assert_decomposed(matrices, *decomposition)
    np.testing.assert_array_equal(after[:, 0, 0], [3, 3, 1])


def test_lapack_takes_over_when_the_sweeps_do_not_converge(monkeypatch):
    monkeypatch.setattr(eigen, "_MOST_SWEEPS", 1)
    matrices = symmetric(3, 11)
    matrices[1, 2, 3] = np.nan
    jax.clear_caches()
    values, vectors = map(np.asarray, jax.jit(eigen.eigen)(matrices))
    jax.clear_caches()
    assert_decomposed(matrices[::2], values[::2], vectors[::2])
    assert not np.isfinite(values[1]).any()

"""What importing chemda does to the process, whatever was imported before it."""

import os
import subprocess
import sys

import pytest


def printed(script):
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("JAX_ENABLE", "OPENBLAS"))}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True)
    return done.stdout.strip()


@pytest.mark.parametrize("order", ["chemda, jax", "jax, chemda"])
def test_arrays_are_float64(order):
    assert printed(f"import {order}; print(jax.numpy.ones(1).dtype)") == "float64"


@pytest.mark.parametrize("order", ["chemda, numpy, scipy.linalg", "numpy, scipy.linalg, chemda"])
def test_openblas_has_the_short_timeout_and_still_works(order):
    script = f"""import ctypes, {order}
libraries = [ctypes.CDLL(module.__file__) for module in (numpy._core._multiarray_umath, scipy.linalg._fblas)]
ones = numpy.ones((400, 400))
assert (ones @ ones == 400).all() and (scipy.linalg.blas.dgemm(1, ones, ones) == 400).all()
print(*{{one.openblas_thread_timeout() for one in libraries if hasattr(one, "openblas_thread_timeout")}})"""
    if not (timeouts := printed(script)):
        pytest.skip("NumPy and SciPy have another BLAS")
    assert timeouts == "16"


def test_the_command_line_starts_without_the_numerics():
    assert printed("import sys, chemda.cli.commands; print({'jax', 'numba', 'xarray'} & set(sys.modules))") == "set()"

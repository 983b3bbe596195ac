"""Atmospheric chemical data assimilation and emission inversion.

The names in `__all__` are the public interface. The packages beneath are not, and may change.
"""

import ctypes
import os
import sys
import threading
from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING

from chemda.errors import InputError, RunError

if TYPE_CHECKING:
    from chemda.api.analysis import Analysis
    from chemda.api.arguments import LogNormal, Normal
    from chemda.api.assimilation import assimilate
    from chemda.api.beginning import Ensemble
    from chemda.api.cases import Result, check, open_result, run
    from chemda.api.chemistry import Chemistry
    from chemda.api.inversion import Posterior, invert
    from chemda.api.positions import Localisation

__all__ = [
    "Analysis",
    "Chemistry",
    "Ensemble",
    "InputError",
    "Localisation",
    "LogNormal",
    "Normal",
    "Posterior",
    "Result",
    "RunError",
    "assimilate",
    "check",
    "invert",
    "open_result",
    "run",
]


def _restart_openblas() -> None:
    """Make each OpenBLAS that is already loaded read its settings again. It starts new threads when it needs them."""
    for name in sys.modules.keys() & {"numpy._core._multiarray_umath", "scipy.linalg._fblas", "scipy.special._ufuncs"}:
        with suppress(AttributeError, OSError):  # it is linked to another BLAS
            library = ctypes.CDLL(sys.modules[name].__file__)
            library.openblas_read_env()
            library.blas_thread_shutdown_()


# After each product, OpenBLAS's idle threads spin for 2²⁸ cycles, on the cores that the model needs next.
if "OPENBLAS_THREAD_TIMEOUT" not in os.environ:
    os.environ["OPENBLAS_THREAD_TIMEOUT"] = "16"
    if threading.active_count() == 1:  # a product that another thread had under way would never end
        _restart_openblas()

# Arrays that the user makes from here on are float64. JAX is slow to import, so a later import finds the variable.
if "jax" in sys.modules:
    import_module("chemda.linalg")
else:
    os.environ["JAX_ENABLE_X64"] = "1"


def __getattr__(name: str) -> object:
    """Import a public name on first use, so that `chemda --help` answers without loading the numerics."""
    if name not in __all__:
        raise AttributeError(f"module 'chemda' has no attribute '{name}'")
    modules = (import_module(f"chemda.api.{module}") for module in ("inversion", "cases", "assimilation", "chemistry"))
    return next(getattr(module, name) for module in modules if hasattr(module, name))


def __dir__() -> list[str]:
    return __all__

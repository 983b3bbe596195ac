"""dinosaur's dry primitive equations on sigma levels. No other module imports dinosaur.

A state holds dinosaur's own dimensionless coefficients, (layer from the top, order, degree). Values on its grid are
(layer from the top, lon, lat). Fields, which are what the rest of chemda sees, are (layer from the ground, lat, lon).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from chemda.arrays import Floats
from chemda.constants import EARTH_RADIUS
from chemda.errors import InputError
from chemda.grids.weights import midpoints
from chemda.models.interface import State
from chemda.trees import Numeric, Tree

SURFACE = 1e5  # Pa
SCALE_HEIGHT = 7000.0  # m
ROTATION = 7.292e-5  # s-1
DYNAMICS = ("vorticity", "divergence", "temperature_variation", "log_surface_pressure")
_REFERENCE = 280.0  # K. The implicit gravity waves are stable if it is warmer than most of the air.
_SPEED = 2 * ROTATION * EARTH_RADIUS  # m s-1 in dinosaur's unit


def library() -> ModuleType:
    try:
        import dinosaur
    except ImportError as error:
        raise InputError(
            f'the coupled model needs dinosaur, which did not load ({error}). Install it: pip install "chemda[coupled]"'
        ) from None
    return dinosaur


@dataclass(frozen=True)
class Core:
    truncation: int
    layers: int
    top: float  # Pa, at the bottom of the highest layer
    time_step: float  # s
    dtype: str = "float64"

    @cached_property
    def edges(self) -> Floats:
        """Return sigma at the layers' edges, from 1 to 0. Layers deepen with height."""
        return np.append((self.top / SURFACE) ** (np.linspace(0, 1, self.layers) ** 1.3), 0.0)

    @property
    def pressure(self) -> Floats:
        """Return the layers' pressures in Pa, from the ground up, where the surface has 1000 hPa."""
        return SURFACE * midpoints(self.edges)

    @property
    def thickness(self) -> Floats:
        return -SURFACE * np.diff(self.edges)

    @property
    def heights(self) -> Floats:
        return SCALE_HEIGHT * np.log(SURFACE / self.pressure)

    @cached_property
    def lat(self) -> Floats:
        """Return the latitudes of the Gaussian grid on which products have no aliases."""
        return np.degrees(np.arcsin(special.roots_legendre(2 * -(-(3 * self.truncation + 1) // 4))[0]))

    @cached_property
    def lon(self) -> Floats:
        return np.linspace(0, 360, 2 * len(self.lat), endpoint=False)

    @property
    def equations(self) -> Any:
        return _equations(self)

    @property
    def grid(self) -> Any:
        return self.equations.coords.horizontal

    def laid_out(self, field: Numeric) -> Array:
        """Lay out a field, or one that is (layer, lat) or (layer), to broadcast against values on the grid."""
        field = np.asarray(field)
        return jnp.asarray(field.reshape(field.shape + (1,) * (3 - field.ndim))[::-1].swapaxes(1, 2).astype(self.dtype))

    def to_grid(self, coefficients: Array) -> Array:
        return self._in_precision(self.grid.to_nodal, coefficients)

    def to_coefficients(self, values: Array) -> Array:
        return self._in_precision(lambda one: self.grid.clip_wavenumbers(self.grid.to_modal(one)), values)

    def _in_precision(self, function: Callable[..., Tree], *arguments: object) -> Tree:
        """Call a function in the model's precision, which dinosaur's NumPy constants would turn into float64."""
        with jax.enable_x64(self.dtype == "float64"):
            return function(*arguments)

    def temperature(self, state: State) -> Array:
        return self.to_grid(state["temperature_variation"]) + _REFERENCE

    def step(self, state: State) -> State:
        """Take dinosaur's semi-implicit Runge-Kutta step. Whatever is not in `DYNAMICS` is a tracer."""
        dinosaur, equations = library(), self.equations
        # The three stages then share one trace, and one derivative.
        terms = dinosaur.time_integration.ImplicitExplicitODE.from_functions(
            jax.jit(equations.explicit_terms), jax.jit(equations.implicit_terms), equations.implicit_inverse
        )
        step = dinosaur.time_integration.imex_rk_sil3(terms, 2 * ROTATION * self.time_step)
        tracers = {name: values for name, values in state.items() if name not in DYNAMICS}
        before = dinosaur.primitive_equations.State(*(state[name] for name in DYNAMICS), tracers)
        after = self._in_precision(step, before)
        return {name: getattr(after, name) for name in DYNAMICS} | after.tracers

    def fields(self, state: State, change: bool = False) -> State:
        """Return u and v in m s-1, temperature in K, ln(surface pressure / 1000 hPa), and the tracers.

        It is linear if the state is a `change` of one.
        """
        winds = library().spherical_harmonic.vor_div_to_uv_nodal
        u, v = self._in_precision(lambda: winds(self.grid, state["vorticity"], state["divergence"], clip=False))
        values = {name: self.to_grid(one) for name, one in state.items() if name not in DYNAMICS[:2]}
        variation = values.pop("temperature_variation")
        values |= {"u": u * _SPEED, "v": v * _SPEED, "temperature": variation if change else variation + _REFERENCE}
        return {name: flipped(one) for name, one in values.items()}

    def potentials(self, state: State) -> State:
        """Return the streamfunction and the velocity potential, as fields in m2 s-1."""
        return {
            name: flipped(self.to_grid(self._in_precision(self.grid.inverse_laplacian, state[own])))
            * (_SPEED * EARTH_RADIUS)
            for name, own in (("streamfunction", "vorticity"), ("velocity_potential", "divergence"))
        }

    def change(self, increments: State) -> State:
        """Build a change of state from changes of the potentials, temperature, ln(surface pressure) and tracers.

        It is linear.
        """
        state = {name: self.to_coefficients(one[::-1].swapaxes(1, 2)) for name, one in increments.items()}
        for name, own in (("streamfunction", "vorticity"), ("velocity_potential", "divergence")):
            state[own] = self._in_precision(self.grid.laplacian, state.pop(name) / (_SPEED * EARTH_RADIUS))
        state["temperature_variation"] = state.pop("temperature")
        return state

    def change_of_winds(self, u: Array, v: Array) -> State:
        """Return the vorticity and divergence of winds that are given as fields, in m s-1."""
        curl_and_divergence = library().spherical_harmonic.uv_nodal_to_vor_div_modal
        found = self._in_precision(
            curl_and_divergence, self.grid, *(one[::-1].swapaxes(1, 2) / _SPEED for one in (u, v))
        )
        return dict(zip(DYNAMICS[:2], found, strict=True))

    @staticmethod
    def variation(temperature: Floats) -> Floats:
        """Return what `change` needs to give this temperature, from nothing."""
        return temperature - _REFERENCE


def flipped(values: Array) -> Array:
    """Turn values on the grid into a field."""
    return values[::-1].swapaxes(1, 2)


@cache
def _equations(core: Core) -> Any:
    dinosaur = library()
    grid = dinosaur.spherical_harmonic.Grid.construct(core.truncation, len(core.lat) // 2)
    levels = dinosaur.sigma_coordinates.SigmaCoordinates(core.edges[::-1])
    return dinosaur.primitive_equations.PrimitiveEquationsSigma(
        np.full(core.layers, _REFERENCE),
        np.zeros(grid.modal_shape),
        dinosaur.coordinate_systems.CoordinateSystem(grid, levels),
        dinosaur.units.SimUnits.from_si(),
        implicit_inverse_method="stacked",
    )

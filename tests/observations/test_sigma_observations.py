"""The orbits, and the operators on sigma levels."""

import numpy as np
import pytest
from scipy import integrate

from chemda.grids.weights import chord, midpoints
from chemda.observations import orbits
from chemda.observations.sigma import SigmaOperator, bilinear, radiance_weights, slanted

LAT, LON = np.linspace(-80, 80, 9), np.arange(0.0, 360, 30)
EDGES = np.append(np.geomspace(1, 1e-4, 200), 0)
HEIGHTS = -np.log(midpoints(EDGES))


def operator(lat, lon, pressure, radiance=False):
    pressure = None if pressure is None else np.array(pressure, float)
    return SigmaOperator(bilinear(LAT, LON, np.array(lat, float), np.array(lon, float)), EDGES, pressure, radiance)


def test_the_orbit_is_polar_and_keeps_its_local_time():
    time = 1e9 + 80.0 * np.arange(3000)
    lat, lon = orbits.ground_track(time, 22.0)
    assert lat.max() == pytest.approx(81.5, abs=0.1)
    assert np.median(chord(lat[1:], lon[1:], lat[:-1], lon[:-1])) == pytest.approx(530e3, rel=0.02)
    crossing = np.flatnonzero((lat[:-1] < 0) & (lat[1:] >= 0))
    np.testing.assert_allclose((time[crossing] / 3600 + lon[crossing] / 15) % 24, 22, atol=0.06)
    sides = [orbits.ground_track(time, 22.0, angle) for angle in (-48.0, 48.0)]
    np.testing.assert_allclose(chord(*sides[0], *sides[1]), 1950e3, rtol=0.02)


def test_a_value_worked_by_hand_across_the_seam_and_under_a_low():
    field = HEIGHTS[:, None, None] + LAT[:, None] / 10 + 100 * (LON == 0)
    low = np.full((1, len(LAT), len(LON)), np.log(0.9))
    values = operator([5, 89], [-7.5, 45], [9e3, 9e2])(field, low).values
    np.testing.assert_allclose(values, [np.log(10) + 0.5 + 75, np.log(100) + 8])
    assert operator([5], [20], None)(low, low).values == pytest.approx(9e4)


def test_a_radiance_is_the_integral_over_its_weighting_function():
    peak = slanted(np.array([1e3, 1e3]), np.array([0.0, 60.0]))
    field = np.broadcast_to((200 + 10 * HEIGHTS)[:, None, None], (len(HEIGHTS), len(LAT), len(LON)))
    values = operator([0, 0], [0, 0], peak, True)(field, 0 * field[:1]).values

    def weighted(height, secant):
        depth = secant * (1e5 * np.exp(-height) / 1e3) ** 1.6
        return (200 + 10 * height) * 1.6 * depth * np.exp(-depth)

    np.testing.assert_allclose(values, [integrate.quad(weighted, 0, 30, (one,))[0] for one in (1, 2)], atol=0.02)
    weights = radiance_weights(EDGES, np.array([0.01, 0.9]))[0]
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    assert midpoints(EDGES)[weights[0].argmax()] == pytest.approx(0.01, rel=0.03)


@pytest.mark.parametrize(("pressure", "radiance"), [([5e4, 310], False), ([5e4, 310], True), (None, False)])
def test_tangent_and_adjoint(pressure, radiance):
    generator, own = np.random.default_rng(0), operator([3, -50], [11, 200], pressure, radiance)
    field, change = generator.normal(size=(2, len(HEIGHTS), len(LAT), len(LON)))
    surface, rise = 0.01 * generator.normal(size=(2, 1, len(LAT), len(LON)))
    sample, weights = own(field, surface), generator.normal(size=2)
    ends = [own(field + size * change, surface + size * rise).values for size in (1e-5, -1e-5)]
    tangent = own.tangent(sample, change, rise)
    np.testing.assert_allclose(tangent, (ends[0] - ends[1]) / 2e-5, rtol=1e-6)
    by_field, by_surface = own.adjoint(sample, weights)
    assert by_field.ravel() @ change.ravel() + by_surface @ rise.ravel() == pytest.approx(weights @ tangent, rel=1e-12)

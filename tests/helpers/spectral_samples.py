"""Synthetic spectral samples that several tests share."""

import numpy as np
from scipy import special

from chemda.covariance.balance import Balance, Multivariate
from chemda.covariance.spectral import Spectral

GRIDS = {
    "gaussian": (np.degrees(np.arcsin(special.roots_legendre(16)[0])), np.arange(32) * 11.25),
    "poles": (np.linspace(-90, 90, 19), np.arange(-180.0, 180, 12)),
    "half cells": (np.r_[-87.5, np.arange(-80.0, 81, 10), 87.5], np.arange(-180.0, 180, 12)),
    "regional": (np.linspace(20, 60, 5), np.array([-20.0, -5, 0, 30])),
}
HEIGHTS = np.arange(3.0)


def draw(covariance, count, seed=0):
    return covariance.root.apply(np.random.default_rng(seed).normal(size=(count, covariance.root.shape[1])))


def coupled(lat, lon, truncation, order=("psi", "T", "ps", "O3")):
    generator = np.random.default_rng(1)
    levels, sizes = {"psi": 3, "T": 3, "ps": 1, "O3": 2}, {"psi": 1e6, "T": 1.0, "ps": 100.0, "O3": 1e-7}
    parts = {
        name: Spectral.from_lengths(lat, lon, HEIGHTS[: levels[name]], sizes[name], 2e6, 1.0, truncation, "soar")
        for name in order
    }
    slope = 1 + 0.5 * np.sin(np.radians(lat))[:, None, None]
    blocks = {
        (target, source): slope
        * generator.normal(size=(levels[target], levels[source]))
        * sizes[target]
        / sizes[source]
        / 2
        for index, target in enumerate(order)
        for source in order[:index]
    }
    return Multivariate(parts, Balance({name: levels[name] for name in order}, blocks))

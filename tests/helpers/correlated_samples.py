"""Synthetic correlated samples that several tests share."""

import numpy as np
from builders import chord_correlation

PRESSURES = {"psi": np.array([5e4, 1e4, 1e3]), "T": np.array([5e4, 1e4, 1e3]), "ps": None, "O3": np.array([1e4, 1e3])}
UNITS = {"psi": "m2 s-1", "T": "K", "ps": "Pa", "O3": "mol mol-1"}


def correlated(lat, lon, length, count, generator):
    values, vectors = np.linalg.eigh(chord_correlation(lat, lon, length))
    return generator.normal(size=(count, len(lat))) * np.sqrt(np.maximum(values, 0)) @ vectors.T

"""Distances, and weights along one axis. Every axis here ascends."""

import numpy as np

from chemda.arrays import Floats, Integers
from chemda.constants import EARTH_RADIUS


def chord(lat: Floats, lon: Floats, other_lat: Floats, other_lon: Floats) -> Floats:
    """Return the distance in m through the sphere between places in degrees."""
    north, east = (np.sin(np.radians(angle) / 2) for angle in (other_lat - lat, other_lon - lon))
    return 2 * EARTH_RADIUS * np.sqrt(north**2 + np.cos(np.radians(lat)) * np.cos(np.radians(other_lat)) * east**2)


def edges_around(centres: Floats) -> Floats:
    """Return cell edges halfway between centres, with the end cells as wide as their neighbours."""
    middle = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middle[0]], middle, [2 * centres[-1] - middle[-1]]])


def midpoints(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2


def overlap(target: Floats, source: Floats) -> Floats:
    """Return the length shared by each pair of cells, shaped (..., target, source), from edges on the last axis."""
    upper = np.minimum(target[..., 1:, None], source[..., None, 1:])
    lower = np.maximum(target[..., :-1, None], source[..., None, :-1])
    return np.maximum(upper - lower, 0.0)


def bracket(nodes: Floats, points: Floats) -> tuple[Integers, Floats]:
    """Return the two nodes around each point and their linear weights, both shaped (point, 2).

    Beyond the ends the nearest node holds.
    """
    position = np.interp(points, nodes, np.arange(len(nodes)))
    lower = np.clip(np.floor(position).astype(int), 0, max(len(nodes) - 2, 0))
    share = position - lower
    return np.stack([lower, np.minimum(lower + 1, len(nodes) - 1)], -1), np.stack([1 - share, share], -1)


def bilinear(values: Floats, y_nodes: Floats, x_nodes: Floats, y: Floats, x: Floats) -> Floats:
    """Interpolate the last two axes to points, whose shape takes their place."""
    (rows, row_weights), (columns, column_weights) = bracket(y_nodes, y), bracket(x_nodes, x)
    result = np.zeros(values.shape[:-2] + y.shape)
    for row, column in np.ndindex(2, 2):
        weights = row_weights[..., row] * column_weights[..., column]
        result += np.where(weights > 0, values[..., rows[..., row], columns[..., column]], 0.0) * weights
    return result


def interpolation(nodes: Floats, points: Floats, width: float = 0.0, periodic: bool = False) -> Floats:
    """Return a (point, node) matrix that interpolates linearly.

    Where nodes lie closer than `width`, it averages over that width, so that detail does not alias.
    If `periodic`, the nodes are longitudes that span at least one whole turn.
    """
    count = max(1, int(np.ceil(width / np.diff(nodes).min() - 1e-6))) if len(nodes) > 1 else 1
    matrix = np.zeros((len(points), len(nodes)))
    for offset in (np.arange(count) + 0.5) / count - 0.5:
        at = points + offset * width
        indices, weights = bracket(nodes, nodes[0] + (at - nodes[0]) % 360 if periodic else at)
        np.add.at(matrix, (np.arange(len(points))[:, None], indices), weights / count)
    return matrix


def interpolate_columns(nodes: Floats, values: Floats, points: Floats) -> Floats:
    """Interpolate along the first axis, where every column has nodes and points of its own.

    Nodes may come in any order, and those with a NaN value are passed over. Beyond the ends the
    nearest node holds.
    """
    nodes = np.where(np.isnan(values), np.inf, nodes)
    order = np.argsort(nodes, axis=0)
    nodes, values = np.take_along_axis(nodes, order, 0), np.take_along_axis(values, order, 0)
    last = np.maximum(np.isfinite(nodes).sum(axis=0) - 1, 0)
    passed = sum((node <= points).astype(np.int16) for node in nodes)
    lower, upper = np.clip(passed - 1, 0, last), np.minimum(passed, last)
    start, stop = np.take_along_axis(nodes, lower, 0), np.take_along_axis(nodes, upper, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.where(stop > start, (points - start) / (stop - start), 0.0)
    return (1 - share) * np.take_along_axis(values, lower, 0) + share * np.take_along_axis(values, upper, 0)

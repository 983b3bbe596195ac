"""An observation gives a weight to each layer's mixing ratio.

Arrays are shaped (observation, ...) and run from the ground up. The last weight is for the air above
the model's top.
"""

import numpy as np

from chemda.arrays import Floats
from chemda.constants import GRAVITY
from chemda.grids.weights import interpolate_columns, overlap

_BLOCK = 4096  # observations whose overlaps are held at once
_SAME_GROUND = 0.9  # of the model's surface pressure; a retrieval that starts higher up is on a peak, or aloft


def at_level(centres: Floats, level: Floats) -> Floats:
    """Interpolate linearly between layer centres, in a coordinate that rises with height.

    Below the lowest centre and above the highest, that layer's value holds.
    """
    layers = np.arange(centres.shape[1] + 1.0)
    position = interpolate_columns(centres.T, np.broadcast_to(layers[:-1], centres.shape).T, level[None])[0]
    return np.maximum(1 - np.abs(position[:, None] - layers), 0.0)


def height_of(pressure: Floats, face_pressure: Floats, face_heights: Floats) -> Floats:
    """Convert pressures to m above the ground, linearly in log pressure within a layer and beyond the end layers."""
    with np.errstate(divide="ignore"):
        return _piecewise_linear(-np.log(pressure), -np.log(face_pressure), face_heights)


def pressure_at(height: Floats, face_pressure: Floats, face_heights: Floats) -> Floats:
    """Convert heights in m above the ground to pressures in Pa, as the inverse of `height_of`."""
    return np.exp(_piecewise_linear(height, face_heights, np.log(face_pressure)))


def _piecewise_linear(points: Floats, nodes: Floats, values: Floats) -> Floats:
    rows, lower = np.arange(len(points)), np.sum(nodes[:, 1:-1] <= points[:, None], axis=1)
    slope = (values[rows, lower + 1] - values[rows, lower]) / (nodes[rows, lower + 1] - nodes[rows, lower])
    return values[rows, lower] + slope * (points - nodes[rows, lower])


def total_column(face_pressure: Floats) -> Floats:
    """Return the kg m-2 of air in each layer, from the pressure (Pa) on its faces."""
    return -np.diff(face_pressure, append=0.0, axis=1) / GRAVITY


def kernel_column(face_pressure: Floats, kernel_pressure: Floats, kernel: Floats) -> Floats:
    """Return the kg m-2 of air in each layer, weighted by a column averaging kernel on layers of its own.

    The kernel's faces are stretched so that its ground meets the model's. No mass is then lost or
    counted twice where the two disagree on the terrain.
    """
    faces = np.pad(face_pressure, ((0, 0), (0, 1)))
    stretched = kernel_pressure * faces[:, :1] / kernel_pressure[:, :1]
    weights = np.empty_like(face_pressure)
    for start in range(0, len(faces), _BLOCK):
        rows = slice(start, start + _BLOCK)
        weights[rows] = np.einsum("omk,ok->om", overlap(-faces[rows], -stretched[rows]), kernel[rows])
    return weights / GRAVITY


def faces_around(levels: Floats) -> Floats:
    """Put faces (Pa) halfway between levels, from the lowest to half a step in log pressure above the highest.

    Levels that are NaN come last, and so do their faces.
    """
    below = np.column_stack([levels[:, 0], levels[:, :-1]])
    above = np.pad(levels[:, 1:], ((0, 0), (0, 1)), constant_values=np.nan)
    tops = np.where(np.isnan(above), levels * np.sqrt(levels / below), (levels + above) / 2)
    return np.column_stack([levels[:, 0], tops])


def stretch(surface_pressure: Floats, lowest: Floats) -> Floats:
    """Return the factor on a retrieval's pressures that puts its `lowest` on the model's ground, if it is near it."""
    return np.where(lowest > _SAME_GROUND * surface_pressure, surface_pressure / lowest, 1.0)


def layer_shares(face_pressure: Floats, own_faces: Floats) -> Floats:
    """Divide the air of each of a retrieval's layers among the model's, as (observation, own layer, layer + 1).

    Means with these weights conserve mass. A layer of no thickness takes the model's value at its pressure, and
    one whose faces are NaN has no weights.
    """
    faces = np.pad(face_pressure, ((0, 0), (0, 1)))[:, None]
    bottom = np.maximum(own_faces[:, :-1, None], 1e-9)
    top = np.minimum(own_faces[:, 1:, None], bottom * (1 - 1e-9))
    shared = np.minimum(bottom, faces[..., :-1]) - np.maximum(top, faces[..., 1:])
    return np.nan_to_num(np.maximum(shared, 0.0) / (bottom - top))


def regridded(face_pressure: Floats, own_faces: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Move weights from a retrieval's layers to the model's. Also return the share of each that is above the model."""
    moved, above = np.empty_like(face_pressure), np.empty_like(weights)
    for start in range(0, len(weights), _BLOCK):
        rows = slice(start, start + _BLOCK)
        shares = layer_shares(face_pressure[rows], own_faces[rows])
        moved[rows], above[rows] = np.einsum("ok,okm->om", weights[rows], shares), shares[..., -1]
    return moved, above

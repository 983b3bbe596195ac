"""The one form in which every reader returns retrievals.

A dataset along `observation`, with `time`, `lat`, `lon` and `row` (the flat position in the file before
screening), and the attributes `units`, `species`, `product` and `retrieval`. Levels run from the ground up and
pressures are in Pa. A sounding's valid levels come first and hold no gaps; after them everything is NaN.

`retrieval = "column"`
    `value`, `error`: in `units`, a column or its mean dry mole fraction.
    `kernel` (layer): dimensionless, acting on the amounts in the layers between `kernel_pressure` (face).
    `prior` (layer), `prior_value` and `weights` (layer) come together or not at all. For dry mole fractions x,
    simulated = prior_value + sum(weights * kernel * (x - prior)). The prior and x are in `units`, unless those are
    per area; then they are in mol mol-1, and the weights are the layers' air in `units`.
    `pressure` (layer): only for a product on levels, where x is the value at these pressures. The faces then lie
    halfway between the levels, which makes a layer's mean the trapezoid rule's stand-in for its level.
    `lat_corners`, `lon_corners` (corner): where the product has them.

`retrieval = "profile"`, with the attribute `space`: "linear", "ln" or "log10"
    `value`, `prior`, `error` (level): in `units` whatever the space, at `pressure` (level).
    `kernel_pressure` (face): only where the values are means over layers.
    `kernel` (level, true_level): in `space`; a row is one retrieved level. Absent for limb profiles, and on request.
    `noise_covariance`, `posterior_covariance`, `prior_covariance` (level, true_level): in `space`.
    `jacobian` (channel, level), by the state in `space`, with `measurement_covariance` (channel, other_channel).
    `column`, `column_error`, `column_prior`: the total column, in COLUMN_UNITS.
    `column_kernel` (level): dimensionless, acting on the amounts in the layers.

The attribute `processing` sorts a later version of a product after an earlier one, and `orbit` names a swath.
"""

from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from chemda.arrays import Booleans, Floats
from chemda.constants import AIR_MOLAR_MASS, GRAVITY, STANDARD_PRESSURE
from chemda.errors import InputError
from chemda.io.formats import Reading
from chemda.io.units import factor, fits
from chemda.notes import Notes

Arrays = dict[str, Floats]  # by the names above, with the soundings first

COLUMN_UNITS = "molecules cm-2"
LOGARITHM_SCALES = {"ln": 1.0, "log10": float(np.log(10))}  # the relative change for a step of one
SPACES = ("linear", *LOGARITHM_SCALES)
COVARIANCES = ("noise_covariance", "posterior_covariance", "prior_covariance")


_SHARED = {
    **dict.fromkeys(("time", "lat", "lon", "row"), ()),
    **dict.fromkeys(("lat_corners", "lon_corners"), ("corner",)),
    "kernel_pressure": ("face",),
}
DIMENSIONS: dict[str, dict[str, tuple[str, ...]]] = {  # after `observation`
    "column": {
        **_SHARED,
        **dict.fromkeys(("value", "error", "prior_value"), ()),
        **dict.fromkeys(("kernel", "prior", "weights", "pressure"), ("layer",)),
    },
    "profile": {
        **_SHARED,
        **dict.fromkeys(("value", "error", "prior", "pressure", "column_kernel"), ("level",)),
        **dict.fromkeys(("kernel", *COVARIANCES), ("level", "true_level")),
        **dict.fromkeys(("column", "column_error", "column_prior"), ()),
        "jacobian": ("channel", "level"),
        "measurement_covariance": ("channel", "other_channel"),
    },
}
_VERTICAL = ("layer", "level", "true_level")
_ORIENTATION_TOLERANCE = 0.05


def columns(arrays: Mapping[str, np.ndarray], rejected: Counter[str], **attributes: str) -> Reading:
    """Build column retrievals from arrays whose levels are in any order, with NaN for those that do not exist.

    The vertical is `bounds` (observation, layer, 2) or the levels' `pressure`. With neither, all air counts alike.
    A prior without `weights` gets those of the layers' thickness, and one without `prior_value` their sum.
    """
    arrays, count = dict(arrays), len(arrays["row"])
    if "bounds" not in arrays and "pressure" not in arrays:
        arrays |= {"bounds": np.tile([STANDARD_PRESSURE, 0.0], (count, 1, 1)), "kernel": np.ones((count, 1))}
    bounds = arrays.pop("bounds", None)
    data = _labelled(arrays, "column", attributes)
    data, valid = _ground_up(data, data["pressure"].values if bounds is None else bounds.mean(axis=2), bounds)
    if bounds is None:
        levels = data["pressure"].values
        above = np.nan_to_num(np.pad((levels[:, :-1] + levels[:, 1:]) / 2, ((0, 0), (0, 1))))
        data["kernel_pressure"] = ("observation", "face"), np.hstack([levels[:, :1], np.where(valid, above, np.nan)])
    if "prior" in data and "weights" not in data:
        air = -np.diff(data["kernel_pressure"].values, axis=1) / (GRAVITY * AIR_MOLAR_MASS)  # mol m-2
        if fits(attributes["units"], "mol m-2"):
            data["weights"] = ("observation", "layer"), air * factor("mol m-2", attributes["units"])
        else:
            data["weights"] = ("observation", "layer"), air / np.nansum(air, axis=1, keepdims=True)
    faults: dict[str, np.ndarray] = {
        "missing value": ~np.isfinite(data["value"].values),
        "missing kernel": (valid.sum(axis=1) == 0) | _gaps(data, valid, "kernel", "weights"),
        "missing prior": _gaps(data, valid, "prior"),
    }
    if "prior" in data and "prior_value" not in data:
        data["prior_value"] = (data["weights"] * data["prior"]).sum("layer")
    elif "prior" in data:
        faults["missing prior"] |= np.isnan(data["prior_value"].values)
    return _without(data, faults, rejected)


def profiles(arrays: Mapping[str, np.ndarray], rejected: Counter[str], **attributes: str) -> Reading:
    """Build profile retrievals from arrays whose levels are in any order.

    A level without a value or a pressure is unused. Layer means come with `bounds` (observation, level, 2). Without
    `error`, it is taken from a covariance.
    """
    arrays = dict(arrays)
    bounds = arrays.pop("bounds", None)
    data = _labelled(arrays, "profile", attributes)
    data, valid = _ground_up(data, data["pressure"].where(np.isfinite(data["value"].values)).values, bounds)
    scale = LOGARITHM_SCALES.get(data.attrs["space"])
    covariance = next((name for name in COVARIANCES[:2] if name in data), None)
    if covariance and "error" not in data:
        spread = np.sqrt(np.maximum(np.diagonal(data[covariance].values, axis1=1, axis2=2), 0))
        data["error"] = ("observation", "level"), spread * (scale * data["value"].values if scale else 1)
    faults = {"missing value": valid.sum(axis=1) == 0, "missing kernel": _gaps(data, valid, "kernel", "jacobian")}
    if "kernel" in data:
        faults["missing prior"] = _gaps(data, valid, "prior")
        faults["missing covariance"] = _gaps(data, valid, *COVARIANCES, "measurement_covariance")
        if scale:
            faults["not positive under a logarithm"] = ((data["value"] <= 0) | (data["prior"] <= 0)).values.any(axis=1)
    return _without(data, faults, rejected)


def total_columns(arrays: Mapping[str, np.ndarray], rejected: Counter[str], **attributes: str) -> Reading:
    """Return the total columns among the arrays of a profile product, as retrievals of their own."""
    renamed = {"value": "column", "error": "column_error"} | {name: name for name in ("time", "lat", "lon", "row")}
    if "column_kernel" in arrays:
        vertical = "bounds" if "bounds" in arrays else "pressure"
        renamed |= {"kernel": "column_kernel", vertical: vertical}
        if "prior" in arrays:
            renamed |= {"prior": "prior", "prior_value": "column_prior"}
    own = {name: arrays[other] for name, other in renamed.items() if other in arrays}
    if "prior" in own:
        own["prior"] = own["prior"] * factor(attributes["units"], "mol mol-1")
    attributes.pop("space", None)
    return columns(own, rejected, **attributes | {"units": COLUMN_UNITS})


def bounds_of(faces: Floats) -> Floats:
    return np.stack([faces[:, :-1], faces[:, 1:]], axis=2)


def vertical_of(levels: Floats, kernel: Floats) -> Arrays:
    """Return a column's pressures as the bounds of layers if there is one more than the kernel has, else as levels."""
    return {"bounds": bounds_of(levels)} if levels.shape[1] == kernel.shape[1] + 1 else {"pressure": levels}


def row_sums(kernel: Floats) -> Floats:
    return np.nansum(kernel, axis=2)


def oriented(
    kernel: Floats, derive: Callable[[Floats], Floats], stored: Floats, evidence: str, file: str, notes: Notes
) -> Floats:
    """Return the kernel or its transpose, whichever gives what the file itself has `stored` as `evidence`."""
    misfits = [float(np.nansum(np.abs(derive(matrix) - stored))) for matrix in (kernel, kernel.swapaxes(1, 2))]
    allowed = _ORIENTATION_TOLERANCE * np.nansum(np.abs(stored))
    if misfits[1] <= allowed and misfits[1] < misfits[0] / 3:
        notes.warn(f"The averaging kernels of {file} fit its {evidence} only when transposed, and were turned.")
        return kernel.swapaxes(1, 2)
    if misfits[0] > allowed:
        notes.warn(f"The averaging kernels of {file} do not give its {evidence}, so they may have been misread.")
    return kernel


def check(data: xr.Dataset) -> None:
    """Refuse a dataset that breaks the convention."""
    kind = str(data.attrs.get("retrieval"))
    if kind not in DIMENSIONS or (kind == "profile" and data.attrs.get("space") not in SPACES):
        raise InputError("the attributes `retrieval` and `space` do not say what kind of retrieval this is")
    needed = ["time", "lat", "lon", "value", *(("kernel", "kernel_pressure") if kind == "column" else ("pressure",))]
    if kind == "column" and "prior" in data:
        needed += ["prior_value", "weights"]
    elif kind == "profile" and "kernel" in data:
        needed += ["prior"]
    absent = [name for name in needed if name not in data]
    if absent := absent + [name for name in ("units", "species", "product") if name not in data.attrs]:
        raise InputError(f"a {kind} retrieval needs '{absent[0]}'")
    for name, own in DIMENSIONS[kind].items():
        if name in data and data[name].dims != ("observation", *own):
            raise InputError(f"'{name}' must have the dimensions {('observation', *own)}")
        if name in data and data[name].dtype.kind not in "fiubM":
            raise InputError(f"'{name}' must hold numbers")
    levels = data.sizes["layer" if kind == "column" else "level"]
    if data.sizes.get("face", levels + 1) != levels + 1 or data.sizes.get("true_level", levels) != levels:
        raise InputError(f"{levels} levels need {levels + 1} faces and square matrices")
    for name in {"pressure", "kernel_pressure"} & set(data):
        if (np.diff(data[name].values, axis=1) > 0).any():
            raise InputError(f"'{name}' must run from the ground up")


def _labelled(arrays: Mapping[str, np.ndarray], kind: str, attributes: Mapping[str, str]) -> xr.Dataset:
    sizes: dict[str, tuple[str, int]] = {}
    for name, values in arrays.items():
        for dimension, size in zip(DIMENSIONS[kind][name], values.shape[1:], strict=True):
            first, expected = sizes.setdefault(dimension.removeprefix("true_").removeprefix("other_"), (name, size))
            if size != expected:
                raise InputError(
                    f"the {name} has {size} {dimension}s, but the {first} has {expected}; use a file that has them all"
                )
    variables = {name: (("observation", *DIMENSIONS[kind][name]), values) for name, values in arrays.items()}
    return xr.Dataset(variables, attrs={**attributes, "retrieval": kind})


def _ground_up(data: xr.Dataset, pressure: Floats, bounds: Floats | None) -> tuple[xr.Dataset, Booleans]:
    """Sort each sounding's levels by a pressure that is NaN for the unused ones, and blank those."""
    levels = data.sizes.get("layer", data.sizes.get("level"))
    if bounds is not None and bounds.shape[1] != levels:
        raise InputError(
            f"there are pressures for {bounds.shape[1]} layers, not {levels}; use a file that has them all"
        )
    order = np.argsort(-pressure, axis=1, kind="stable")
    valid = np.isfinite(np.take_along_axis(pressure, order, axis=1))
    if not (valid.all() and (order == np.arange(order.shape[1])).all()):
        for name, variable in list(data.data_vars.items()):
            values = variable.values
            for axis in (axis for axis, dimension in enumerate(variable.dims) if dimension in _VERTICAL):
                others = [other for other in range(1, values.ndim) if other != axis]
                values = np.take_along_axis(values, np.expand_dims(order, others), axis)
                np.copyto(values, np.nan, where=np.expand_dims(~valid, others))
            data[name] = variable.dims, values
    if bounds is not None:
        sides = np.maximum(bounds[..., 0], bounds[..., 1]), np.minimum(bounds[..., 0], bounds[..., 1])
        bottom, top = (np.where(valid, np.take_along_axis(side, order, axis=1), np.nan) for side in sides)
        faces = np.pad(bottom, ((0, 0), (0, 1)), constant_values=np.nan)
        faces[:, 1:] = np.where(np.isnan(faces[:, 1:]), top, faces[:, 1:])
        data["kernel_pressure"] = ("observation", "face"), faces
    return data, valid


def _gaps(data: xr.Dataset, valid: Booleans, *names: str) -> Booleans:
    """Tell which soundings lack a number on a valid level in any of these variables."""
    gaps = np.zeros(len(valid), bool)
    for variable in (data[name] for name in names if name in data):
        missing = variable.isnull()
        for dimension in set(_VERTICAL) & set(variable.dims):
            missing &= xr.DataArray(valid, dims=("observation", dimension))
        gaps |= missing.values.any(axis=tuple(range(1, variable.ndim)))
    return gaps


def _without(data: xr.Dataset, faults: Mapping[str, Booleans], rejected: Counter[str]) -> Reading:
    places = {
        "missing time": np.isnat(data["time"].values),
        "missing position": ~((np.abs(data["lat"].values) <= 90) & (np.abs(data["lon"].values) <= 360)),
    }
    kept, rejected = np.ones(data.sizes["observation"], bool), rejected.copy()
    for reason, faulty in {**faults, **places}.items():
        rejected[reason] += int((kept & faulty).sum())
        kept &= ~faulty
    data = data if kept.all() else data.isel(observation=kept)
    check(data)
    return data, +rejected

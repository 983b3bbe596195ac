"""Reading the matrices of a `jacobian` case, and the priors that are laid out like them."""

from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import sparse

from chemda.arrays import Floats
from chemda.assimilation import Estimate, ObservationSet, Source
from chemda.case.estimates import estimate_of
from chemda.case.kinds.jacobian.schema import JacobianSource, Matrix
from chemda.case.observations.pipeline import SingleValues
from chemda.case.values import Number
from chemda.errors import InputError, located, suggest
from chemda.grids.regions import Region
from chemda.io.jacobian import open_labelled, with_standard_coordinates
from chemda.io.matching import labels_of, positions_in
from chemda.io.units import amount_factor, factor
from chemda.notes import Notes

_VALUES_PER_READ = 8_000_000


def matrices_by_set(source: JacobianSource, sets: list[str], name: str, notes: Notes) -> dict[str, Matrix]:
    if "" in source.jacobian and len(sets) == 1:
        return {sets[0]: source.jacobian[""]}
    if "" in source.jacobian or not source.jacobian:
        raise InputError(f"name the observation set of each matrix, as in jacobian.{sets[0]} = {{ file = ... }}")
    for key in source.jacobian:
        if key not in sets:
            raise InputError(f"jacobian.{key}: there is no such observation set. {suggest(key, sets)}")
    for key in sets:
        if key not in source.jacobian:
            notes.assume(f"'{name}' has no Jacobian for '{key}', and was taken not to affect it.")
    return source.jacobian


def _only_file(table: Matrix | Number) -> tuple[Path, str]:
    assert table.file and table.variable
    if len(table.file) > 1:
        raise InputError(f"{len(table.file)} files match; name one")
    return table.file[0], table.variable


def _selected(variable: xr.DataArray, matrix: Matrix) -> xr.DataArray:
    """Return the chosen columns, with nothing left that labels the rows."""
    if not variable.ndim:
        raise InputError(f"'{matrix.variable}' needs a first dimension that follows the observations")
    if matrix.columns:
        first, stop = matrix.columns
        if variable.ndim != 2 or not 0 <= first < stop <= variable.shape[1]:
            raise InputError(
                f"columns = [{first}, {stop}] does not fit '{matrix.variable}', shaped {variable.shape}. "
                "Give a half-open range, counted from 0, of a two-dimensional matrix."
            )
        variable = variable[:, first:stop]
    of_rows = [name for name, coordinate in variable.coords.items() if variable.dims[0] in coordinate.dims]
    variable = variable.drop_vars(of_rows)
    return with_standard_coordinates(variable.rename({variable.dims[0]: "row of the Jacobian"}))


def labels_of_matrix(matrix: Matrix) -> xr.DataArray:
    """Return zeros with the source's dimensions and coordinates."""
    with located("jacobian"), open_labelled(*_only_file(matrix)) as variable:
        variable = _selected(variable, matrix)
        return xr.DataArray(np.zeros(variable.shape[1:]), variable.coords, variable.dims[1:])


def _field(number: Number, like: xr.DataArray) -> xr.DataArray:
    """Read a field laid out like the source, to which it adds any coordinates that the source lacks."""
    with open_labelled(*_only_file(number)) as variable:
        field = with_standard_coordinates(variable.squeeze() if like.size > 1 else variable).load().astype(float)
        if like.ndim == 1 < field.ndim and field.size == like.size and not {"time", "lat", "lon"} & set(like.coords):
            like = field  # the bare columns of a matrix take the field's shape
        positions = positions_in(field, like, f"'{number.variable}'")
        result = like.copy(data=field.values.ravel()[positions].reshape(like.shape))
        if not np.isfinite(result).all():
            raise InputError(f"'{number.variable}' has missing values; fill them in")
        for axis in {"time", "lat", "lon"} & (set(field.coords) - set(like.coords)):
            labels = xr.Variable(like.dims, labels_of(field, axis)[positions].reshape(like.shape), field[axis].attrs)
            result.coords[axis] = labels.isel({name: 0 for name in like.dims if (labels == labels[{name: 0}]).all()})
        return result.drop_attrs(deep=False).assign_attrs(
            units=number.units or str(variable.attrs.get("units", "")).strip()
        )


def _note_units(matrix_units: str, estimate: Estimate, group: ObservationSet, notes: Notes) -> None:
    """Warn of a plain mismatch of units. They are not converted, since a matrix's are often loose."""
    with suppress(InputError):
        scale = factor(f"({matrix_units}) ({estimate.units})", group.data.attrs["units"])
        if matrix_units != "1" and not np.isclose(scale, 1):
            notes.warn(
                f"The Jacobian of '{estimate.name}' is in '{matrix_units}', its prior in '{estimate.units}' and "
                f"'{group.name}' in '{group.data.attrs['units']}'. These differ by a factor of {scale:g}, which was "
                "not applied; convert one of them."
            )


def source_of(name: str, table: JacobianSource, labels: xr.DataArray) -> Source:
    with located("prior"):
        given = _field(table.prior, labels) if table.prior.value is None else labels + table.prior.value
    units = given.attrs.get("units") or table.prior.units or "1"
    given.attrs = {"units": units}

    def resolve(number: Number, target: str) -> Floats | float:
        if not number.file:
            return number.scalar(target, plain=True)
        field = _field(number, given)
        scale = amount_factor(field.attrs["units"], target) if field.attrs["units"] else 1.0
        return field.values.reshape(given.shape) * scale

    share_in = partial(_share_in, given) if {"lat", "lon"} <= set(given.coords) else None
    return Source(estimate_of(name, given, table.uncertainty, resolve), np.ones(given.shape), units, share_in)


def _share_in(given: xr.DataArray, region: Region) -> Floats:
    return region.holds(labels_of(given, "lat"), labels_of(given, "lon")).reshape(given.shape)


def fill(
    response: Floats, matrix: Matrix, labels: xr.DataArray, estimate: Estimate, observed: SingleValues, notes: Notes
) -> Floats:
    """Copy the unknowns' columns into `response`, averaged like the observations; return what the rest adds."""
    (group, members, means), fixed = observed, estimate.filled(np.zeros(1)).ravel()
    constant, used, file_rows = np.zeros(len(group)), members["row"].values, members.attrs["rows"]
    averaging = sparse.csc_array((means.shares, (means.targets, means.members)), (len(group), len(used)))
    with open_labelled(*_only_file(matrix)) as variable:
        _note_units(str(variable.attrs.get("units", "")), estimate, group, notes)
        variable = _selected(variable, matrix)
        if len(variable) != file_rows:
            raise InputError(
                f"'{matrix.variable}' has {len(variable)} rows, but observations.{group.name} has {file_rows}. "
                "Its first dimension must follow the observation file. Write NaN for a missing value, since "
                "blank lines do not count."
            )
        if variable.size != file_rows * labels.size:
            raise InputError(
                f"'{matrix.variable}' has other unknowns than the source's first Jacobian; make them agree"
            )
        order = positions_in(variable[0], labels, f"'{matrix.variable}'") if file_rows else slice(None)
        block = max(_VALUES_PER_READ // max(labels.size, 1), 1)
        for start in range(0, file_rows, block):
            rows = slice(*np.searchsorted(used, [start, start + block]))
            values = variable[start : start + block].values.reshape(-1, labels.size)[used[rows] - start][:, order]
            if not (finite := np.isfinite(values).all(axis=1)).all():
                raise InputError(
                    f"'{matrix.variable}' has missing values in row {used[rows][~finite][0]}, counted from 0. "
                    "Fill them with zeros, or make that observation's value NaN."
                )
            constant += averaging[:, rows] @ (values @ fixed)
            if len(used) == len(group):
                response[rows] = values[:, estimate.unknown]
            else:
                boxes = np.unique(means.targets[rows])
                response[boxes] += averaging[:, rows][boxes] @ values[:, estimate.unknown]
    return constant

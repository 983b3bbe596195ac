"""The `jacobian` model: observations respond to sources through matrices from another model."""

from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from chemda.arrays import Floats
from chemda.case.estimates import Estimate, Source, estimate_of
from chemda.case.memory import require_memory
from chemda.case.observations.bias import response_of
from chemda.case.observations.screening import ObservationSet, Screening
from chemda.case.schema import JacobianCase, JacobianSource, Matrix
from chemda.case.setup import Layout, Setup
from chemda.case.values import Number
from chemda.errors import InputError, located, suggest
from chemda.grids.regions import Region
from chemda.io.jacobian import open_labelled, with_standard_coordinates
from chemda.io.matching import labels_of, positions_in
from chemda.io.observations import read_observations
from chemda.io.units import amount_factor, factor
from chemda.methods.forward import MatrixForward
from chemda.notes import Notes

_VALUES_PER_READ = 8_000_000


def set_up(case: JacobianCase, notes: Notes) -> Setup:
    if case.given("start", "end"):
        notes.warn("The jacobian model uses every row of its observations; start and end have no effect.")
    sets, file_rows = [], {}
    for name, table in case.observations.items():
        with located(f"observations.{name}"):
            data, rejected = read_observations(table.file, notes, **table.reading)
            if "retrieval" in data.attrs:
                raise InputError("a Jacobian follows the rows of a table or a variable, not the pixels of a swath")
            file_rows[name] = data.attrs["rows"]
            sets.append(Screening(data, rejected).finish(name, table, notes))

    sources, matrices, labels = [], {}, {}
    for name, source in case.sources.items():
        with located(f"sources.{name}"):
            matrices[name] = _by_set(source, list(case.observations), name, notes)
            labels[name] = _labels(next(iter(matrices[name].values())))
            sources.append(_source(name, source, labels[name]))
    layout = Layout(sources, [], sets)

    shape = sum(map(len, sets)), len(layout.given)
    require_memory(1.2 * shape[0] * shape[1], "the Jacobian", "Use fewer unknowns or observations.")
    response, constant = np.zeros(shape), np.zeros(shape[0])
    for group in sets:
        rows = layout.rows[group.name]
        for estimate in (source.estimate for source in sources):
            if matrix := matrices[estimate.name].get(group.name):
                with located(f"sources.{estimate.name}.jacobian"):
                    into = response[rows, layout.columns[estimate.name]]
                    constant[rows] += _fill(
                        into, matrix, labels[estimate.name], estimate, group, file_rows[group.name], notes
                    )
        if group.offset and group.offset.block:
            response[rows, layout.columns[group.offset.name]] = 1.0
        elif group.offset:
            constant[rows] += group.offset.given.item()
    of_biases, fixed = response_of(layout)
    response[of_biases.tocoo().coords] = of_biases.tocoo().data
    constant += fixed
    cells = sum(source.estimate.given.size for source in sources)
    return Setup(layout, MatrixForward(response, constant), {"kind": "jacobian", "cells": cells, "steps": 1})


def _by_set(source: JacobianSource, sets: list[str], name: str, notes: Notes) -> dict[str, Matrix]:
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
    """The chosen columns, with nothing left that labels the rows."""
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


def _labels(matrix: Matrix) -> xr.DataArray:
    """Zeros with the source's dimensions and coordinates."""
    with located("jacobian"), open_labelled(*_only_file(matrix)) as variable:
        variable = _selected(variable, matrix)
        return xr.DataArray(np.zeros(variable.shape[1:]), variable.coords, variable.dims[1:])


def _field(number: Number, like: xr.DataArray) -> xr.DataArray:
    """A field laid out like the source, to which it adds any coordinates that the source lacks."""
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
    """Units are not converted, since a matrix's are often loose. A plain mismatch is still worth a warning."""
    with suppress(InputError):
        scale = factor(f"({matrix_units}) ({estimate.units})", group.data.attrs["units"])
        if matrix_units != "1" and not np.isclose(scale, 1):
            notes.warn(
                f"The Jacobian of '{estimate.name}' is in '{matrix_units}', its prior in '{estimate.units}' and "
                f"'{group.name}' in '{group.data.attrs['units']}'. These differ by a factor of {scale:g}, which was "
                "not applied; convert one of them."
            )


def _source(name: str, table: JacobianSource, labels: xr.DataArray) -> Source:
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


def _fill(
    response: Floats,
    matrix: Matrix,
    labels: xr.DataArray,
    estimate: Estimate,
    group: ObservationSet,
    file_rows: int,
    notes: Notes,
) -> Floats:
    """Copy the columns of the unknowns into `response`, and return what the fixed values add."""
    fixed, constant, used = estimate.filled(np.zeros(1)).ravel(), np.zeros(len(group)), group.data["row"].values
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
            response[rows], constant[rows] = values[:, estimate.unknown], values @ fixed
    return constant

"""`chemda footprints`: a case's Jacobian, written out as a case of the `jacobian` model."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from chemda.arrays import Floats
from chemda.assimilation import Estimate, InverseProblem, ObservationSet
from chemda.case.loading import CaseFile, load_case, merged
from chemda.case.memory import require_memory
from chemda.case.preparation import Prepared, build
from chemda.case.provenance import attributes_of, require_unchanged, stamps_of
from chemda.errors import InputError, located
from chemda.io import results
from chemda.io.extras import EXTRA, extra_names
from chemda.io.spreadsheets.formulas import guarded
from chemda.io.toml import toml_text
from chemda.notes import Notes
from chemda.tables import Json

CASE, FOOTPRINTS = "case.toml", "footprints.nc"
_BASELINE = "baseline"


def write_footprints(path: Path, folder: Path, force: bool) -> list[str]:
    """Write a case's Jacobian as a case of its own, and return the warnings."""
    notes = Notes()
    with located(path):
        file = load_case(path, notes)
        if "inversion" not in file.kind.abilities:
            raise InputError("footprints need a case with sources, such as one of the transport model")
        stamps, attributes, prepared = stamps_of(file.inputs), attributes_of(file), build(file, notes)
        require_unchanged(file.inputs, stamps)
        if not (isinstance(prepared, Prepared) and isinstance(inversion := prepared.model, InverseProblem)):
            raise InputError(
                "this case analyses concentrations in cycles, and only an inversion of sources will do here"
            )
        layout = inversion.layout
        sets = [group for group in layout.sets if len(group) and not group.by_modes and not group.planned]
        if not sets or not len(layout.given):
            raise InputError("footprints need observations, and a source with an uncertainty")
        if any(estimate.name == _BASELINE for estimate in layout.estimates):
            raise InputError(f"sources.{_BASELINE}: the footprints need this name for what is fixed; rename it")
        size = sum(estimate.given.size for estimate in layout.estimates if estimate.block)
        require_memory(3 * size * sum(map(len, layout.sets)), "the footprints", "Use fewer observations or intervals.")
    exported = [inversion.exported(group) for group in sets]
    tables = {f"{group.name}.csv": _table(group, columns) for group, (_, columns) in zip(sets, exported, strict=True)}
    results.require_no_input(folder, outputs := [CASE, FOOTPRINTS, *tables], [path, *file.inputs])
    results.claim(folder, outputs, force)
    dataset, case = _linearised(file, inversion, sets, notes)
    case = merged(case, exported[0][0])
    encoding = {name: {"zlib": True, "complevel": 1} for name, variable in dataset.items() if variable.ndim}
    writers: dict[str, Callable[[Path], object]] = {
        name: partial(table.to_csv, index=False) for name, table in tables.items()
    }
    writers[FOOTPRINTS] = partial(dataset.assign_attrs(attributes).to_netcdf, encoding=encoding)
    writers[CASE] = lambda draft: draft.write_text(toml_text(case), encoding="utf-8")
    results.write_together(folder, writers)
    return [*notes.warnings, *notes.assumptions]


def _linearised(
    file: CaseFile, inversion: InverseProblem, sets: list[ObservationSet], notes: Notes
) -> tuple[xr.Dataset, Json]:
    layout, median, given = inversion.layout, inversion.layout.prior.median, file.tables
    if not inversion.forward.linear:
        notes.warn("The model is not linear in its unknowns, so the footprints hold only near the prior.")
    simulated, jacobian = inversion.forward.linearize(median)
    matrix = jacobian.dense()
    baseline = simulated - matrix @ median
    totals = {source.estimate.name: (source.weights, source.total_units) for source in layout.sources}
    dataset, sources = xr.Dataset(), {}
    for estimate in (one for one in layout.estimates if one.block):
        name = estimate.name
        weights, units = totals.get(name, (np.ones(estimate.given.shape), estimate.units))
        fields = _fields(
            estimate, weights, units, matrix[:, layout.columns[name]], {one.name: layout.rows[one.name] for one in sets}
        )
        dataset.update(
            fields.rename(
                {key: f"{name}_{key}" for key in {*fields.variables, *fields.dims} if not str(key).endswith("_row")}
            )
        )
        spread = "factor" if "factor" in fields else "std"
        correlation = given["sources"].get(name, {}).get("uncertainty", {})
        sources[name] = {
            "jacobian": {group.name: _named(f"{name}_at_{group.name}") for group in sets},
            "prior": _named(f"{name}_prior"),
            "uncertainty": {spread: _named(f"{name}_{spread}")}
            | {key: correlation[key] for key in ("length", "time", "nugget") if key in correlation},
        }
    for group in sets:
        attributes = {"long_name": "what the background, and all else that is fixed, adds"}
        dataset[f"{_BASELINE}_at_{group.name}"] = f"{group.name}_row", baseline[layout.rows[group.name]], attributes
    sources[_BASELINE] = {
        "jacobian": {group.name: _named(f"{_BASELINE}_at_{group.name}") for group in sets},
        "prior": 1.0,
    }
    return dataset, {
        "title": f"{file.title}, through footprints",
        "model": {"kind": "jacobian"},
        "sources": sources,
        "observations": {
            group.name: {"file": f"{group.name}.csv", "use": "assimilate" if group.assimilated else "validate"}
            for group in sets
        },
    }


def _named(variable: str) -> dict[str, str]:
    return {"file": FOOTPRINTS, "variable": variable}


def _fields(estimate: Estimate, weights: Floats, units: str, columns: Floats, rows: dict[str, slice]) -> xr.Dataset:
    """Label an estimate's prior and footprints by what each value adds to its total, such as kg in its cell."""
    block, like = estimate.block, estimate.given.drop_attrs(deep=False)
    assert block is not None
    standard_names = {"lat": "latitude", "lon": "longitude", "time": "time"}
    labels = {
        key: (like[key].dims, like[key].values, {"standard_name": value})
        for key, value in standard_names.items()
        if key in like.coords
    }
    fields = xr.Dataset(coords=labels)
    fields["prior"] = like.dims, weights * estimate.filled(block.median), {"units": units}
    if block.lognormal:
        fields["factor"] = like.dims, np.exp(estimate.filled(block.spread, 0.0)), {"units": "1"}
    else:
        fields["std"] = like.dims, weights * estimate.filled(block.spread, 0.0), {"units": units}
    for name, part in rows.items():
        footprints = np.zeros((part.stop - part.start, like.size))
        footprints[:, estimate.unknown] = columns[part] / np.ravel(weights)[estimate.unknown]
        attributes = {
            "long_name": f"the value of {name} for one {units} of {estimate.name}; zero where it is not estimated"
        }
        fields[f"at_{name}"] = (f"{name}_row", *like.dims), footprints.reshape(-1, *like.shape), attributes
    return fields


def _table(group: ObservationSet, more: dict[str, Floats]) -> pd.DataFrame:
    columns = [key for key in ("site", "time", "end", "lat", "lon", "value", "error") if key in group.data]
    given = {key.removeprefix(EXTRA): group.data[key].values for key in (*columns, *extra_names(group.data))}
    table = pd.DataFrame(given | more).assign(units=group.data.attrs["units"])
    for key in {"site", "units"} & set(table):
        table[key] = [guarded(str(text)) for text in table[key]]
    for key in {"time", "end"} & set(table):
        table[key] = table[key].dt.tz_localize("UTC")
    return table

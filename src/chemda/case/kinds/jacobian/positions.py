"""Where the observations of a `jacobian` case lie, for thinning and super-observations. Its model has no grid."""

import numpy as np
import xarray as xr

from chemda.arrays import Floats
from chemda.case.kinds.jacobian.schema import JacobianCase
from chemda.case.observations.boxes import CELL_COLUMNS, ModelPosition, ranks, seconds_to_middle
from chemda.case.observations.screening import Screening
from chemda.case.schema import ObservationsTable
from chemda.errors import InputError
from chemda.io.extras import EXTRA
from chemda.notes import Notes

_ROW, _COLUMN, _LAYER = (EXTRA + name for name in CELL_COLUMNS)
_MIDNIGHT = np.datetime64("1970-01-01")


def screen_for_boxes(name: str, table: ObservationsTable, screening: Screening, notes: Notes) -> None:
    """Require the columns that the set's boxes need, and leave out the rows that have no value in them."""
    for key, boxes in (("thin", table.thin), ("superobservations", table.superobservations)):
        needed = ["time", *["lat", "lon"] * bool(boxes.length), *[_vertical(screening.data)] * bool(boxes.height)]
        for column in needed * boxes.on:
            if column not in screening.data:
                raise InputError(f"{key} needs a column '{column}' in {table.file[0].name}; add it, or change the key")
            screening.reject(screening.data[column].isnull().values, f"missing {column}")
        if boxes.on and not boxes.length and _ROW not in screening.data:
            sites = len(set(screening["site"])) if "site" in screening.data else 1
            if len(set(_same(screening.data, "lat", "lon"))) > sites:
                notes.assume(
                    f"A Jacobian has no grid, so in '{name}' only observations at the very same place share a box. "
                    f"Give {key} a length to join others."
                )


def position_of(case: JacobianCase, data: xr.Dataset) -> ModelPosition:
    """Take the cells that `chemda footprints` wrote, or else let each place and each height be a cell of its own."""
    cells = [data[name].values for name in (_ROW, _COLUMN) if name in data] or [_same(data, "lat", "lon")]
    layer = data[_LAYER].values if _LAYER in data else _same(data, "height", "altitude", "pressure")
    corner = (domain.lat[0], domain.lon[0]) if (domain := case.model.domain) else (-90.0, -180.0)
    height = data[_vertical(data)].values if _vertical(data) in data else None
    return ModelPosition(
        seconds_to_middle(data, _MIDNIGHT if case.start is None else case.start), cells, corner, height, layer
    )


def _vertical(data: xr.Dataset) -> str:
    return "altitude" if "altitude" in data and "height" not in data else "height"


def _same(data: xr.Dataset, *names: str) -> Floats:
    """Put the observations that agree in these columns at the centre of one cell."""
    columns = [np.nan_to_num(data[name].values, nan=np.inf) for name in names if name in data]
    return ranks(np.column_stack([np.zeros(data.sizes["observation"]), *columns])) + 0.5

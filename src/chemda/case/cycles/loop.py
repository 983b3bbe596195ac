"""One window after another, each saved as it ends."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from chemda import progress
from chemda.arrays import Floats, Integers
from chemda.io.restarts import Store
from chemda.methods.resuming import RestartState


@dataclass(frozen=True, eq=False)
class Cycle:
    """What a window leaves.

    `values` has the simulated stages `prior` and `posterior`, and may have `free` (without any assimilation),
    `observed` (in a twin), `rejected` (1 where the background check failed), and the `bias_prior` and
    `bias_posterior` that the stages include.
    """

    rows: Integers  # of its observations, among those of all sets end to end
    values: dict[str, Floats]  # on those rows
    numbers: dict[str, float]  # cost_prior, cost_posterior, iterations, converged, and any others
    fields: xr.Dataset = field(default_factory=xr.Dataset)

    @property
    def record(self) -> xr.Dataset:
        rows = {"row": self.rows} | {f"row_{name}": values for name, values in self.values.items()}
        listed = {"numbers": ("number", np.array(list(self.numbers.values()), float))}
        record = self.fields.assign({name: ("row", values) for name, values in rows.items()} | listed)
        return record.assign_coords(number=np.array(list(self.numbers), object))

    @classmethod
    def of_record(cls, record: xr.Dataset) -> "Cycle":
        values = {str(name)[4:]: one.values for name, one in record.data_vars.items() if one.dims == ("row",)}
        numbers = dict(zip(map(str, record["number"].values), record["numbers"].values.tolist(), strict=True))
        return cls(record["row"].values, values, numbers, record.drop_dims(["row", "number"]).drop_attrs(deep=False))


def run_cycles(
    begin: Callable[[], RestartState],
    step: Callable[[int, RestartState], tuple[RestartState, Cycle]],
    count: int,
    store: Store,
) -> tuple[RestartState, list[Cycle]]:
    """`step` may depend on nothing but its index and what is carried. Only the last cycle keeps its fields."""
    done, carried = store.begin(records=True)
    cycles: list[Cycle] = []
    with progress.task("Cycling", count) as advance:
        for index in range(count):
            if index < done:
                cycle = Cycle.of_record(store.record(index + 1))
            else:
                carried, cycle = step(index, carried if index else begin())
                store.save(index + 1, carried, cycle.record if store.folder else None)
            cycles.append(cycle if index == count - 1 else replace(cycle, fields=xr.Dataset()))
            advance("")
    return carried, cycles

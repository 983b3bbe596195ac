"""The states of a twin: all of them if the case asks, and otherwise the last few, for the report."""

from collections import deque

import numpy as np
import xarray as xr

from chemda.case.kinds.low_order.assembly import CycleBatch, Twin
from chemda.case.kinds.low_order.scores import STAGES
from chemda.case.kinds.low_order.world import positions

_LAST_TIMES = 120


class Trajectory:
    def __init__(self, twin: Twin) -> None:
        self.twin, self.whole = twin, twin.case.twin.trajectory
        blocks = 1 + -(-_LAST_TIMES // twin.cycler.block_length)
        self.batches: deque[CycleBatch] = deque(maxlen=None if self.whole else blocks)

    def dataset(self) -> xr.Dataset:
        twin, world, batches = self.twin, self.twin.world, self.batches
        first, last = batches[0].first_time, batches[-1].end - 1
        times = np.arange(first if self.whole else max(first, last + 1 - _LAST_TIMES), last + 1)
        attributes = {"long_name": "time in Lorenz units of five days", "units": "1"}
        dataset = xr.Dataset(coords={"time": ("time", times * world.interval, attributes)})
        dataset.coords["point"] = "point", np.arange(twin.case.model.size), {"long_name": "grid point"}

        def put(
            name: str, dimensions: tuple[str, ...], when: np.ndarray, values: np.ndarray, **attributes: str
        ) -> None:
            if name not in dataset:
                dataset[name] = ("time", *dimensions), np.full((len(times), *values.shape[1:]), np.nan), attributes
            dataset[name].values[when[when >= times[0]] - times[0]] = values[when >= times[0]]

        for batch in batches:
            own, (ends, analyses) = batch.first_time + np.arange(len(batch.truth)), batch.block
            fields = {"truth": world.layout.unpack(batch.truth)}
            for stage in STAGES:
                described = twin.cycler.dynamics.described(getattr(analyses, stage))
                fields[stage], fields[f"{stage}_std"] = map(world.layout.unpack, described)
            for key, by_name in fields.items():
                for name, values in by_name.items():
                    lag = twin.lag_of(name) * key.startswith("smoother")
                    when = own if key == "truth" else np.maximum(ends - lag, 0)
                    about = {"long_name": f"{name}, {key.replace('_', ' ')}", "units": world.units[name] or "1"}
                    put(f"{name}_{key}", ("layer", "point")[3 - values.ndim :], when, values, **about)
            for name, values in batch.observed.items():
                put(
                    f"{name}_observed",
                    (f"{name}_observation",),
                    own[-len(values) :],
                    values,
                    long_name=f"{name}, synthetic",
                )
        for name, observer in twin.observers.items():
            place = positions(world.layout)[observer.shown_places]
            dataset.coords[f"{name}_position"] = f"{name}_observation", place, {"long_name": "in grid lengths"}
        return dataset

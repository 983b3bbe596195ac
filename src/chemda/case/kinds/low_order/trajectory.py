"""The states of a twin: all of them if the case asks, and otherwise the last few, for the report."""

from collections import deque

import numpy as np
import xarray as xr

from chemda.case.kinds.low_order.experiment import CycleBatch, Experiment
from chemda.case.kinds.low_order.scores import STAGES
from chemda.case.kinds.low_order.world import positions

_LAST_TIMES = 120


class Trajectory:
    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.whole = experiment, experiment.case.twin.trajectory
        blocks = 1 + -(-_LAST_TIMES // experiment.cycler.block_length)
        self.stretches: deque[CycleBatch] = deque(maxlen=None if self.whole else blocks)

    def add(self, stretch: CycleBatch) -> None:
        self.stretches.append(stretch)

    def dataset(self) -> xr.Dataset:
        experiment, world, stretches = self.experiment, self.experiment.world, self.stretches
        first, last = stretches[0].first_time, stretches[-1].end - 1
        times = np.arange(first if self.whole else max(first, last + 1 - _LAST_TIMES), last + 1)
        attributes = {"long_name": "time in Lorenz units of five days", "units": "1"}
        dataset = xr.Dataset(coords={"time": ("time", times * world.interval, attributes)})
        dataset.coords["point"] = "point", np.arange(experiment.case.model.size), {"long_name": "grid point"}

        def put(
            name: str, dimensions: tuple[str, ...], when: np.ndarray, values: np.ndarray, **attributes: str
        ) -> None:
            if name not in dataset:
                dataset[name] = ("time", *dimensions), np.full((len(times), *values.shape[1:]), np.nan), attributes
            dataset[name].values[when[when >= times[0]] - times[0]] = values[when >= times[0]]

        for stretch in stretches:
            own, (ends, analyses) = stretch.first_time + np.arange(len(stretch.truth)), stretch.block
            fields = {"truth": world.layout.unpack(stretch.truth)}
            for stage in STAGES:
                described = experiment.cycler.dynamics.described(*np.moveaxis(getattr(analyses, stage), 1, 0))
                fields[stage], fields[f"{stage}_std"] = map(world.layout.unpack, described)
            for key, by_name in fields.items():
                for name, values in by_name.items():
                    lag = experiment.lag_of(name) * key.startswith("smoother")
                    when = own if key == "truth" else np.maximum(ends - lag, 0)
                    about = {"long_name": f"{name}, {key.replace('_', ' ')}", "units": world.units[name] or "1"}
                    put(f"{name}_{key}", ("layer", "point")[3 - values.ndim :], when, values, **about)
            for name, values in stretch.observed.items():
                put(
                    f"{name}_observed",
                    (f"{name}_observation",),
                    own[-len(values) :],
                    values,
                    long_name=f"{name}, synthetic",
                )
        for name, observer in experiment.observers.items():
            place = positions(world.layout)[observer.shown_places]
            dataset.coords[f"{name}_position"] = f"{name}_observation", place, {"long_name": "in grid lengths"}
        return dataset

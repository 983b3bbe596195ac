"""A twin keeps all its states if the case asks, and otherwise the last few, for the report.

With its scores, they are what it saves in order to resume.
"""

from collections import deque

import jax
import numpy as np
import xarray as xr

from chemda.arrays import Floats, Integers
from chemda.case.kinds.low_order.assembly import CycleBatch, LowOrderTwin
from chemda.case.kinds.low_order.scores import STAGES, Scores
from chemda.case.kinds.low_order.world import positions
from chemda.methods.cycling.driver import AnalysedBlock
from chemda.methods.cycling.system import CycleAnalysis, Tally
from chemda.methods.resuming import RestartState, prefixed, under

_LAST_TIMES = 120


class Trajectory:
    def __init__(self, twin: LowOrderTwin) -> None:
        self.twin, self.whole = twin, twin.case.twin.trajectory
        blocks = 1 + -(-_LAST_TIMES // twin.cycler.block_length)
        self.batches: deque[CycleBatch] = deque(maxlen=None if self.whole else blocks)

    def joined(self) -> CycleBatch:
        """Join the batches that were kept into one, without their tallies."""
        first, *later = batches = self.batches
        truths = [one.truth[before.end - one.first_time :] for before, one in zip(batches, later, strict=False)]
        parts = [(one.block.ends, *one.block.analyses[:2], one.observed) for one in batches]
        ends, filtered, smoothed, observed = jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)
        block = AnalysedBlock(ends, CycleAnalysis(filtered, smoothed, Tally()))
        return CycleBatch(block, first.first_time, np.concatenate([first.truth, *truths]), observed)

    def dataset(self) -> xr.Dataset:
        twin, world, batch = self.twin, self.twin.world, self.joined()
        own, (ends, analyses) = np.arange(batch.first_time, batch.end), batch.block
        times = own if self.whole else own[-_LAST_TIMES:]
        attributes = {"long_name": "time in Lorenz units of five days", "units": "1"}
        dataset = xr.Dataset(coords={"time": ("time", times * world.interval, attributes)})
        dataset.coords["point"] = "point", np.arange(twin.case.model.size), {"long_name": "grid point"}

        def put(name: str, dimensions: tuple[str, ...], when: Integers, values: Floats, **attributes: str) -> None:
            dataset[name] = ("time", *dimensions), np.full((len(times), *values.shape[1:]), np.nan), attributes
            dataset[name].values[when[when >= times[0]] - times[0]] = values[when >= times[0]]

        vectors = {"truth": batch.truth}
        for stage in STAGES:
            vectors[stage], vectors[f"{stage}_std"] = twin.cycler.dynamics.described(getattr(analyses, stage))
        for key, rows in vectors.items():
            for name, values in world.layout.unpack(rows).items():
                when = own if key == "truth" else np.maximum(ends - twin.lag_of(name) * key.startswith("smoother"), 0)
                about = {"long_name": f"{name}, {key.replace('_', ' ')}", "units": world.units[name] or "1"}
                put(f"{name}_{key}", ("layer", "point")[3 - values.ndim :], when, values, **about)
        for name, observer in twin.observers.items():
            values, axis = batch.observed[name], f"{name}_observation"
            put(f"{name}_observed", (axis,), own[-len(values) :], values, long_name=f"{name}, synthetic")
            place = positions(world.layout)[observer.shown_places]
            dataset.coords[f"{name}_position"] = axis, place, {"long_name": "in grid lengths"}
        return dataset


def remembered(scores: Scores, trajectory: Trajectory) -> RestartState:
    """Gather all that a twin must save between two blocks of cycles."""
    batch, last = trajectory.joined(), {name: np.stack(pair) for name, pair in scores.last.items()}
    ends, analyses = batch.block
    arrays = {"counts": scores.bins.counts, "first_time": batch.first_time, "truth": batch.truth, "ends": ends}
    arrays |= {stage: getattr(analyses, stage) for stage in STAGES}
    groups = prefixed(cycler=scores.twin.cycler.state, sums=scores.bins.sums, last=last, observed=batch.observed)
    return {name: np.asarray(one) for name, one in arrays.items()} | groups


def recall(time: int, carried: RestartState, scores: Scores, trajectory: Trajectory) -> CycleBatch:
    """Put all back as it was at `time`, and return the batch that ended then."""
    scores.twin.cycler.restore(time, under("cycler", carried))
    scores.bins.counts, scores.bins.sums = carried["counts"], under("sums", carried)
    scores.last = {name: (pair[0], pair[1]) for name, pair in under("last", carried).items()}
    block = AnalysedBlock(carried["ends"], CycleAnalysis(carried["filter"], carried["smoother"], Tally()))
    batch = CycleBatch(block, int(carried["first_time"]), carried["truth"], under("observed", carried))
    trajectory.batches.append(batch)
    return batch

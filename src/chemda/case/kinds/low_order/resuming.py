"""All that a twin must remember between two blocks of cycles."""

import numpy as np

from chemda.case.kinds.low_order.assembly import CycleBatch
from chemda.case.kinds.low_order.scores import Scores
from chemda.case.kinds.low_order.trajectory import Trajectory
from chemda.methods.cycling.driver import AnalysedBlock
from chemda.methods.cycling.system import CycleAnalysis, Tally
from chemda.methods.resuming import RestartState, prefixed, under


def remembered(scores: Scores, trajectory: Trajectory) -> RestartState:
    """The trajectory's batches are joined into one."""
    first, *later = batches = trajectory.batches
    truths = [
        first.truth,
        *(one.truth[after.end - one.first_time :] for after, one in zip(batches, later, strict=False)),
    ]
    return {
        "counts": scores.bins.counts,
        "first_time": np.asarray(first.first_time),
        "truth": np.concatenate(truths),
        "ends": np.concatenate([one.block.ends for one in batches]),
        "filter": np.concatenate([one.block.analyses.filter for one in batches]),
        "smoother": np.concatenate([one.block.analyses.smoother for one in batches]),
    } | prefixed(
        cycler=scores.twin.cycler.state,
        sums=scores.bins.sums,
        last={name: np.stack(pair) for name, pair in scores.last.items()},
        observed={name: np.concatenate([one.observed[name] for one in batches]) for name in first.observed},
    )


def recall(time: int, carried: RestartState, scores: Scores, trajectory: Trajectory) -> CycleBatch:
    """Put all back as it was at `time`, and return the batch that ended then."""
    scores.twin.cycler.restore(time, under("cycler", carried))
    scores.bins.counts, scores.bins.sums = carried["counts"], under("sums", carried)
    scores.last = {name: (pair[0], pair[1]) for name, pair in under("last", carried).items()}
    block = AnalysedBlock(carried["ends"], CycleAnalysis(carried["filter"], carried["smoother"], Tally()))
    batch = CycleBatch(block, int(carried["first_time"]), carried["truth"], under("observed", carried))
    trajectory.batches.append(batch)
    return batch

"""All that a twin must remember between two blocks of cycles."""

import numpy as np

from chemda.case.kinds.low_order.experiment import CycleBatch
from chemda.case.kinds.low_order.scores import Scores
from chemda.case.kinds.low_order.trajectory import Trajectory
from chemda.methods.cycling.driver import Block
from chemda.methods.cycling.system import Analysis, Tally
from chemda.methods.resuming import RestartState, prefixed, under


def remembered(scores: Scores, trajectory: Trajectory) -> RestartState:
    """The trajectory's stretches are joined into one."""
    first, *later = stretches = trajectory.stretches
    truths = [
        first.truth,
        *(one.truth[after.end - one.first_time :] for after, one in zip(stretches, later, strict=False)),
    ]
    return {
        "counts": scores.bins.counts,
        "first_time": np.asarray(first.first_time),
        "truth": np.concatenate(truths),
        "ends": np.concatenate([one.block.ends for one in stretches]),
        "filter": np.concatenate([one.block.analyses.filter for one in stretches]),
        "smoother": np.concatenate([one.block.analyses.smoother for one in stretches]),
    } | prefixed(
        cycler=scores.experiment.cycler.state,
        sums=scores.bins.sums,
        last={name: np.stack(pair) for name, pair in scores.last.items()},
        observed={name: np.concatenate([one.observed[name] for one in stretches]) for name in first.observed},
    )


def recall(time: int, carried: RestartState, scores: Scores, trajectory: Trajectory) -> CycleBatch:
    """Put all back as it was at `time`, and return the stretch that ended then."""
    scores.experiment.cycler.restore(time, under("cycler", carried))
    scores.bins.counts, scores.bins.sums = carried["counts"], under("sums", carried)
    scores.last = {name: (pair[0], pair[1]) for name, pair in under("last", carried).items()}
    block = Block(carried["ends"], Analysis(carried["filter"], carried["smoother"], Tally()))
    stretch = CycleBatch(block, int(carried["first_time"]), carried["truth"], under("observed", carried))
    trajectory.add(stretch)
    return stretch

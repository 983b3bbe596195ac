"""Cutting a window that does not fit in memory into segments that do."""

from collections.abc import Callable, Iterator

import numpy as np

from chemda.arrays import Floats
from chemda.methods.checkpointing import Segment
from chemda.models.transport.atmosphere import Atmosphere


def segments_of(
    model_of: Callable[[slice], object], atmosphere: Atmosphere, steps: int, step: float, most_steps: int
) -> Iterator[Segment]:
    """Cut a run into segments. `model_of` gives the model for some records, which are always equally many."""
    times = atmosphere.times
    span = ((atmosphere.records_at_once or len(times)) - 1) * np.median(np.diff(times))
    longest = int(np.clip(span / step + 1e-9, 1, max(min(most_steps, steps), 1)))
    # A shorter segment at the end would need programs of its own.
    length = next((length for length in range(longest, longest // 2, -1) if steps % length == 0), longest)
    levels = np.append(np.arange(0, steps, length), steps)
    for level, own, records in zip(levels, np.diff(levels), records_between(times, levels * step), strict=False):
        yield Segment(int(own), level, model_of(records))


def records_between(times: Floats, edges: Floats) -> list[slice]:
    """Return equally many records for each span between these edges, which enclose it."""
    first = np.searchsorted(times, edges[:-1] + 1e-6, side="right") - 1
    count = int(np.max(np.searchsorted(times, edges[1:] - 1e-6) + 1 - first))
    return [slice(record, record + count) for record in np.minimum(first, len(times) - count)]

"""The one way to make independent runs: side by side in this process, or on the workers of a cluster.

Compiled programs let go of the interpreter while they work, so threads suffice on one machine.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from contextvars import ContextVar
from importlib import import_module
from numbers import Integral
from typing import Protocol, TypeVar

from chemda import progress
from chemda.errors import InputError
from chemda.linalg.kernels import CORES

MOST_THREADS = min(CORES, 8)  # for model runs, each of which holds its own working fields
_CROWDED = 1.5  # the load for each core


Result = TypeVar("Result")
Runs = Sequence[Callable[..., Result]]
Finished = Callable[[int, Result], None]
"""A callback that is told a run's index and its result, in the calling thread, as soon as the run has ended."""


class Workers(Protocol):
    runs: int  # sent so far

    def run_each(
        self, runs: Runs[Result], shared: object, alone: bool, advance: progress.Advance, finished: Finished[Result]
    ) -> list[Result]: ...


_cluster: ContextVar[Workers | None] = ContextVar("cluster", default=None)
_one_core: ContextVar[bool] = ContextVar("one_core", default=False)


@contextmanager
def _holding(variable: ContextVar[Result], value: Result) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def on_one_core() -> AbstractContextManager[None]:
    """Keep kernels to one core, for a run on a worker whose neighbours have the others."""
    return _holding(_one_core, True)


def allowed_threads(wanted: int) -> int:
    """Return how many of the wanted threads may be used.

    Threads that share a kernel wait for one another. On a crowded machine that is many times slower than one.
    """
    crowded = hasattr(os, "getloadavg") and os.getloadavg()[0] > _CROWDED * (os.cpu_count() or 1)
    return 1 if _one_core.get() or crowded else wanted


@contextmanager
def on_workers(workers: int | None, scheduler: str | None) -> Iterator[Workers | None]:
    """Make `run_each` use so many local worker processes, or the Dask scheduler at an address, or neither."""
    if workers is None and scheduler is None:
        yield None
        return
    if workers is not None and scheduler is not None:
        raise InputError("give workers, which starts a local cluster, or scheduler, which joins one; not both")
    if workers is not None and (isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1):
        raise InputError(f"workers: give a whole number of at least 1, not {workers!r}")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError("scheduler: give an address, such as tcp://HOST:8786")
    try:
        module = import_module("chemda.methods.cluster")
    except ImportError as error:
        raise InputError(f'workers need Dask ({error}). Install it: pip install "chemda[distributed]"') from None
    with closing(module.Cluster(workers and int(workers), scheduler)) as cluster, _holding(_cluster, cluster):
        yield cluster


def idle_warnings(cluster: Workers | None) -> list[str]:
    if cluster is None or cluster.runs:
        return []
    return [
        "The workers had nothing to do. They take blocks of model runs, the runs of a sweep, and the members of a "
        "NumPy model. They cannot help a stored matrix, or a single ensemble that advances in one compiled program."
    ]


def run_each(
    runs: Runs[Result],
    description: str,
    workers: int,
    shared: object = None,
    finished: Finished[Result] = lambda index, result: None,
) -> list[Result]:
    """Make independent runs, and return their results in order.

    Each is called with `shared`, if that is given, which goes to each worker only once. `workers` counts threads in
    this process. One thread means that no two runs may overlap in any process. No progress is shown without a
    description.
    """
    arguments = () if shared is None else (shared,)
    task = progress.task(description, len(runs)) if description else nullcontext(lambda remark: None)
    with task as advance:
        if cluster := _cluster.get():
            return cluster.run_each(runs, shared, workers == 1, advance, finished)
        return _in_process(runs, arguments, allowed_threads(workers), advance, finished)


def _in_process(
    runs: Runs[Result], arguments: tuple, threads: int, advance: progress.Advance, finished: Finished[Result]
) -> list[Result]:
    """Make the runs in this process, on so many threads.

    After an error or an interrupt, the others stop at their next report of progress.
    """
    stopping = threading.Event()

    def heed(remark: str) -> None:
        if stopping.is_set():
            raise CancelledError

    @contextmanager
    def listener(description: str, total: int | None) -> Iterator[progress.Advance]:
        heed("")
        yield heed

    def quietly(run: Callable[..., Result]) -> Result:
        heed("")
        with progress.listening(listener):
            return run(*arguments)

    if threads == 1:
        results = []
        for index, run in enumerate(runs):
            results.append(quietly(run))
            finished(index, results[-1])
            advance("")
        return results
    with ThreadPoolExecutor(threads) as pool:
        try:
            futures = {pool.submit(quietly, run): index for index, run in enumerate(runs)}
            for future in as_completed(futures):
                finished(futures[future], future.result())
                advance("")
        finally:
            stopping.set()
    return [future.result() for future in futures]

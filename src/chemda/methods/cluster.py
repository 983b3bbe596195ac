"""Worker processes on Dask distributed, for the runs of `independent.run_each`."""

import logging
import os
import pickle
import threading
import uuid
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, nullcontext, suppress

import cloudpickle
import dask
from distributed import Client, Future, KilledWorker, LocalCluster, WorkerPlugin, as_completed, get_worker
from distributed.comm import CommClosedError

from chemda.errors import InputError, RunError
from chemda.methods.independent import Finished, Result, Runs, on_one_core
from chemda.progress import Advance

_LOOPBACK = "127.0.0.1"
_PATIENCE = 5  # seconds, for a scheduler to answer
_NO_WEB_PAGES: dict[str, list[str]] = {"distributed.scheduler.http.routes": [], "distributed.worker.http.routes": []}
_one_at_a_time, _opening = threading.Lock(), threading.Lock()


class _Parcel(WorkerPlugin):
    """The data that many runs share. The scheduler hands a plugin to each worker once, also to one that joins later."""

    def __init__(self, contents: bytes) -> None:
        self.contents, self.opened = contents, None


def _run(pickled: bytes, parcel_name: str | None, alone: bool) -> object:
    """Make one run, on a worker."""
    arguments = []
    if parcel_name:
        parcel: _Parcel = get_worker().plugins[parcel_name]
        with _opening:
            if parcel.opened is None:
                parcel.contents, parcel.opened = b"", pickle.loads(parcel.contents)
        arguments.append(parcel.opened)
    with _one_at_a_time if alone else nullcontext(), on_one_core():
        return pickle.loads(pickled)(*arguments)


def _pickled(value: object) -> bytes:
    try:
        return cloudpickle.dumps(value)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"the model cannot be sent to workers ({error}); run it without them") from None


@contextmanager
def _environment_kept() -> Iterator[None]:
    """Undo what Dask sets in this process for its workers to inherit, such as OMP_NUM_THREADS=1."""
    names = {"PYTHONHASHSEED", "__DASK_PARENT_PID", *dask.config.get("distributed.nanny.pre-spawn-environ")}
    before = {name: os.environ[name] for name in names if name in os.environ}
    try:
        yield
    finally:
        for name in names - before.keys():
            os.environ.pop(name, None)
        os.environ.update(before)


class Cluster:
    """A scheduler that is joined at once, or local workers that start when they are first needed."""

    def __init__(self, workers: int | None, address: str | None) -> None:
        self.runs = 0  # sent so far
        self._workers, self._exits = workers, ExitStack()
        self._parcel: tuple[object, str] | None = None
        self._client = None if address is None else self._joined(address)

    def _joined(self, address: str) -> Client:
        try:
            return self._exits.enter_context(Client(address, timeout=_PATIENCE, set_as_default=False))
        except (OSError, ValueError, RuntimeError) as error:
            reason = "does not answer" if isinstance(error, OSError) else f"cannot be used ({error})"
            raise InputError(
                f"scheduler: '{address}' {reason}. Give the address that the running Dask scheduler shows, "
                "such as tcp://HOST:8786."
            ) from None

    def _started(self) -> Client:
        self._exits.enter_context(_environment_kept())  # for workers that are started again later
        try:
            with dask.config.set(_NO_WEB_PAGES), _environment_kept():
                cluster = LocalCluster(
                    n_workers=self._workers,
                    threads_per_worker=1,
                    host=_LOOPBACK,
                    dashboard_address=None,
                    # Dask opens a web port even without a dashboard, and by default a fixed one.
                    scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
                    memory_limit=0,  # a worker has nothing to spill, so a limit could only stall it
                    silence_logs=logging.CRITICAL,
                )
        except (OSError, RuntimeError) as error:
            raise RunError(
                f"the workers did not start ({error}). A script that starts them must keep its work under "
                '`if __name__ == "__main__":`.'
            ) from None
        return self._exits.enter_context(Client(self._exits.enter_context(cluster), set_as_default=False))

    def run_each(
        self, runs: Runs[Result], shared: object, alone: bool, advance: Advance, finished: Finished[Result]
    ) -> list[Result]:
        """Make the runs on the workers, and return their results in order.

        With `alone`, no two overlap in one process.
        """
        client = self._client = self._client or self._started()
        futures: list[Future] = []
        with _failures_explained(client):
            try:
                name = None if shared is None else self._sent(client, shared)
                if not client.nthreads():
                    advance("waiting for a worker to join")
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")  # each run's vector is its own
                    futures += (client.submit(_run, _pickled(run), name, alone, pure=False) for run in runs)
                self.runs += len(runs)
                results, indices = {}, {future.key: index for index, future in enumerate(futures)}
                for future in as_completed(futures, loop=client.loop):
                    results[future.key] = future.result()
                    finished(indices[future.key], results[future.key])
                    advance("")
                return [results[future.key] for future in futures]
            finally:
                for future in futures:
                    future.release()

    def _sent(self, client: Client, shared: object) -> str:
        if self._parcel is None or self._parcel[0] is not shared:
            self._withdraw()
            name, contents = f"chemda-{uuid.uuid4().hex}", _pickled(shared)
            self._parcel = shared, name
            # A worker that dies meanwhile makes this raise, but the scheduler has kept the plugin for its successor.
            with suppress(CommClosedError):
                client.register_plugin(_Parcel(contents), name=name)
        return self._parcel[1]

    def _withdraw(self) -> None:
        parcel, self._parcel = self._parcel, None
        if parcel and self._client and self._client.status == "running":
            with suppress(OSError, ValueError):  # it never arrived, or its worker has gone
                self._client.unregister_worker_plugin(parcel[1])

    def close(self) -> None:
        """Stop the local workers. A scheduler that was joined keeps running, without our data."""
        with self._exits:
            self._withdraw()


@contextmanager
def _failures_explained(client: Client) -> Iterator[None]:
    try:
        yield
    except KilledWorker:
        raise RunError(
            "one run ended every worker that tried it. They may be short of memory: use fewer, or larger ones."
        ) from None
    except ImportError as error:
        raise RunError(f"a worker lacks a package ({error}). Give the workers this same environment.") from None
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError):
            raise
        raise RunError("the connection to the scheduler was lost; see its log") from None

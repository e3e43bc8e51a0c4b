"""Where batches run: in this process, on this machine's cores, or on a Dask cluster."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from .._base.checks import brief, whole_number
from .._base.errors import AdviceWarning, InstallError
from .._base.process import one_blas_thread
from .case import Case
from .own_source import OwnSource
from .tally import Counts
from .trials import Trials, build_trials

_MOST_WORKERS = 1024
_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Batch:
    """A piece of work that gives the same counts wherever, and however often, it runs."""

    case: Case
    snr_db: float
    seed: int
    first: int
    count: int
    per_user: bool
    own: OwnSource | None = None  # if the case names a user's class


@dataclass(frozen=True)
class Workers:
    submit: Callable[[Batch], "Future[Counts]"]
    slots: Callable[[], int]  # how many batches to keep under way; 0 while there is no worker


def run_batch(batch: Batch) -> Counts:
    with one_blas_thread, warnings.catch_warnings():
        warnings.simplefilter("ignore", AdviceWarning)  # given when the sweep checked the case
        try:
            trials = _trials(
                batch.case, batch.own.load() if batch.own else None, threading.get_ident()
            )
            return trials.run(batch.snr_db, batch.seed, batch.first, batch.count, batch.per_user)
        except ValueError as error:
            if batch.own is None or batch.own.is_at_home:
                raise
            fault = str(error)
    raise ValueError(fault)  # without the user's exception, which may not survive the way back


@lru_cache(maxsize=64)
def _trials(case: Case, own: type | None, thread: int) -> Trials:
    """Built once for each thread, since a Dask worker may have several."""
    return build_trials(case, own)


def start_workers(workers: int | None, scheduler: str | None) -> AbstractContextManager[Workers]:
    """Workers that last as long as the `with` block. By default there is one for each core."""
    if scheduler is not None:
        if workers is not None:
            raise ValueError("give workers or a scheduler, not both: a cluster has its own workers")
        return _cluster(scheduler)
    if workers is None:
        from loky import cpu_count  # heeds affinity and a container's quota

        workers = cpu_count()
    count = whole_number("workers", workers, 1, _MOST_WORKERS)
    return _this_process() if count == 1 else _processes(count)


@contextmanager
def _this_process() -> Iterator[Workers]:
    def submit(batch: Batch) -> "Future[Counts]":
        future: Future[Counts] = Future()
        future.set_result(run_batch(batch))
        return future

    yield Workers(submit, lambda: 1)


@contextmanager
def _processes(count: int) -> Iterator[Workers]:
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        count, initializer=_serve, initargs=(os.getpid(),), env={"OPENBLAS_NUM_THREADS": "1"}
    )
    try:
        yield Workers(lambda batch: pool.submit(run_batch, batch), lambda: 2 * count)
    except BrokenExecutor as error:
        raise OSError(
            "a worker process died, perhaps for lack of memory; try again with fewer workers"
        ) from error
    finally:
        pool.shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    # Given no address, Dask would look for one in its settings or start a cluster of its own.
    if not isinstance(address, str) or not address.rpartition(":")[2].isdigit():
        raise ValueError(f"cannot read the scheduler {brief(address)}; write it as tcp://HOST:PORT")
    try:
        import distributed
    except ImportError as error:
        raise InstallError(
            "a scheduler needs Dask",
            "install gr-knoma's extra `dask`, or `pip install distributed`",
        ) from error
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise OSError(
            f"no Dask scheduler answers at {address}; start one with `dask scheduler`"
        ) from error

    threads, asked = 0, 0.0

    def slots() -> int:
        nonlocal threads, asked
        if not threads or time.monotonic() > asked + 1:  # workers come and go
            threads, asked = sum(client.nthreads().values()), time.monotonic()
        return 2 * threads

    with client:
        executor = client.get_executor(pure=False)
        try:
            yield Workers(lambda batch: executor.submit(run_batch, batch), slots)
        except dask.KilledWorker as error:
            raise OSError(
                "a batch ended every Dask worker that tried it; see the workers' logs, and check "
                "that each has this version of gr-knoma and enough memory"
            ) from error
        except Exception as error:
            lost = isinstance(error, CancelledError | dask.comm.CommClosedError)
            if lost or client.status != "running":
                raise OSError(f"lost the Dask scheduler at {address}; run again") from error
            raise

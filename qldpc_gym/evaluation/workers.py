"""Where chunks run: here, on threads, in local processes, or on a Dask cluster."""

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

from qldpc_gym._checks import require, whole_number

# Workers that each start a thread for every core make a torch agent several times slower.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
_ATTEMPTS = 5
_KEPT = "Finished work is kept in the output file, if there is one"


class _InPlace(Executor):
    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*args, **kwargs))
        return future


class _Processes(ThreadPoolExecutor):
    """Worker processes. A death breaks their whole pool, so a thread sees each task through."""

    def __init__(self, count: int) -> None:
        super().__init__(2 * count)
        self._count, self._lock, self._closed = count, threading.Lock(), False
        self._pool = self._new_pool()

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._run, function, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        super().shutdown(wait=False, cancel_futures=cancel_futures)
        with self._lock:
            self._closed = True
            self._pool.shutdown(wait=wait, kill_workers=cancel_futures)

    def _new_pool(self) -> Any:
        import loky

        # The timeout ends the workers of a run that was killed.
        return loky.ProcessPoolExecutor(self._count, timeout=10, env=_ONE_THREAD)

    def _run(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        for _ in range(_ATTEMPTS):
            try:
                with self._lock:
                    pool = self._pool
                    future = pool.submit(function, *args, **kwargs)
                return future.result()
            except BrokenExecutor as error:
                cause = error
                with self._lock:
                    if self._pool is pool and not self._closed:
                        self._pool = self._new_pool()
        raise ChildProcessError(
            f"the workers died {_ATTEMPTS} times on the same frames; finished chunks are safe. "
            f"Try fewer workers, or one to see a crash. The last report: {cause}"
        ) from cause


class _Cluster(Executor):
    """A Dask cluster, whose failures are told in one line.

    Dask's own executor never ends a task whose result is lost while it is being fetched.
    """

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        with self._in_one_line():
            remote = self._client.submit(function, *args, pure=False, **kwargs)
        future: Future[Any] = Future()
        future.add_done_callback(lambda _: remote.release())  # also if it is cancelled
        remote.add_done_callback(partial(self._settle, future))
        return future

    def window(self) -> int:
        """Workers come and go, so the cluster is asked each time."""
        with self._in_one_line():
            return 2 * max(sum(self._client.nthreads().values()), 1)

    def _settle(self, future: Future[Any], remote: Any) -> None:
        if not future.set_running_or_notify_cancel():
            return
        try:
            with self._in_one_line():
                future.set_result(remote.result())
        except BaseException as error:
            future.set_exception(error)

    @contextmanager
    def _in_one_line(self) -> Iterator[None]:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            yield
        except KilledWorker as error:
            raise ChildProcessError(
                f"the workers of {self._address} keep dying on the same frames. {_KEPT}. Look in "
                "their logs, or use one local worker to see a crash"
            ) from error
        except Exception as error:
            is_lost = isinstance(error, CancelledError | CommClosedError)
            if not is_lost and self._client.status == "running":
                raise
            raise ConnectionError(
                f"the Dask cluster at {self._address} closed or cancelled the run. {_KEPT}, so "
                "start the cluster and run the same command again"
            ) from error


@contextmanager
def open_workers(
    workers: int | None, scheduler: str | None, *, threads: bool
) -> Iterator[tuple[Executor, Callable[[], int]]]:
    """Yield an executor, and a function that says how many chunks may be unfinished at once.

    `threads` says that every decoder releases the GIL, so no process is needed.
    """
    if scheduler is not None:
        if workers is not None:
            raise ValueError("give workers or a scheduler, not both: a cluster has its own workers")
        with _connect(scheduler) as client:
            cluster = _Cluster(client, scheduler)
            yield cluster, cluster.window
        return
    import loky

    count = loky.cpu_count() if workers is None else whole_number("workers", workers, 1, 4096)
    if count == 1:
        yield _InPlace(), lambda: 1
        return
    pool = ThreadPoolExecutor(count) if threads else _Processes(count)
    try:
        yield pool, lambda: 2 * count
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@contextmanager
def _connect(address: str) -> Iterator[Any]:
    """The client's log is kept quiet, as whatever ends the run is raised."""
    distributed = require("distributed", "dask")
    with distributed.utils.silence_logging_cmgr(logging.CRITICAL):
        try:
            client = distributed.Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ConnectionError(f"cannot reach a Dask scheduler at {address}: {error}") from error
        with client:
            yield client

"""Where chunks run: here, on threads, in local processes, or on a Dask cluster."""

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from qldpc_gym._checks import require, whole_number

# Workers that each start a thread for every core make a torch agent several times slower.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
_ATTEMPTS = 5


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
            window = _cluster_window(client)
            yield client.get_executor(pure=False), window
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


def _connect(address: str) -> Any:
    distributed = require("distributed", "dask")
    logging.getLogger("distributed.client").setLevel(logging.WARNING)
    try:
        return distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"cannot reach a Dask scheduler at {address}: {error}") from error


def _cluster_window(client: Any) -> Callable[[], int]:
    """Workers come and go, so the cluster is asked each time."""
    return lambda: 2 * max(sum(client.nthreads().values()), 1)

"""Where chunks run: here, on threads, in local processes, or on a Dask cluster."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from qldpc_gym._checks import require, whole_number

# Workers that each start a thread for every core make a torch agent several times slower.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


class _InPlace(Executor):
    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*args, **kwargs))
        return future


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
    if threads:
        pool = ThreadPoolExecutor(count)
    else:  # the timeout ends the workers of a run that was killed
        pool = loky.ProcessPoolExecutor(count, timeout=10, env=_ONE_THREAD)
    try:
        yield pool, lambda: 2 * count
    finally:
        pool.shutdown(wait=False, **{"cancel_futures" if threads else "kill_workers": True})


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

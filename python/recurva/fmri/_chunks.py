"""Runs chunks of series on threads, on any executor, or on a Dask cluster."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import TYPE_CHECKING, Any

from .._support.checks import Array, thread_count
from .._support.optional import require

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Results = Mapping[str, NDArray[Any]]  # each with a row for each series

_IN_FLIGHT = 512  # chunks handed over at once: enough for a large cluster, while copies of them stay small
_PATIENCE = 10.0  # s to reach a scheduler, and for a worker to join it while it has none
_POLL = 1.0  # s without a result before a cluster is asked for its workers


def in_chunks(
    work: Callable[[Array], Results],
    columns: Array,
    size: int,
    results: Results,
    threads: int | None,
    executor: Executor | None,
    progress: Callable[[int], object] | None,
) -> None:
    """Fill `results` with what `work` gives for each `size` columns. An error cancels what has not begun."""
    if executor is not None and threads is not None:
        raise TypeError("give either threads or executor; an executor has its own number of workers")
    waiting = (slice(first, first + size) for first in range(0, columns.shape[1], size))
    running: dict[Future[Results], slice] = {}
    with ExitStack() as stack:
        executor = executor or stack.enter_context(ThreadPoolExecutor(thread_count(threads)))
        stack.callback(lambda: [future.cancel() for future in running])
        while True:
            for span in islice(waiting, _IN_FLIGHT - len(running)):
                running[executor.submit(work, columns[:, span])] = span
            if not running:
                return
            done = wait(running, _POLL, FIRST_COMPLETED).done
            if not done and isinstance(executor, _Cluster):
                executor.require_workers()
            for future in done:
                span, found = running.pop(future), future.result()
                for name, values in found.items():
                    results[name][span] = values
                if progress:
                    progress(len(found["status"]))


class _Cluster(Executor):
    """A Dask client's executor. Alone, that would wait for ever for a scheduler that has no workers left."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._executor = client.get_executor(pure=False)

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = self._executor.submit(fn, *args, **kwargs)
        return future

    def require_workers(self, trouble: str = "has lost all its workers") -> None:
        deadline = time.monotonic() + _PATIENCE
        while not self._client.nthreads():
            if time.monotonic() > deadline:
                raise ConnectionError(
                    f"the Dask scheduler at {self._address} {trouble}, and none joined in {_PATIENCE:g} s"
                )
            time.sleep(_POLL / 10)


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    """The workers of a running Dask scheduler, which hands a dead worker's chunks to the others."""
    distributed = require("distributed", "--scheduler", "dask[distributed]")
    try:
        client = distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {address} ({error})") from None
    with client:
        executor = _Cluster(client, address)
        executor.require_workers("has no workers")
        try:
            yield executor
        except distributed.KilledWorker:
            raise ConnectionError(
                f"the workers of the Dask scheduler at {address} keep dying; their logs say why"
            ) from None
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise ConnectionError(f"the connection to the Dask scheduler at {address} was lost") from None

"""Runs chunks of work on any executor, or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from .._support.optional import require

Result = TypeVar("Result")

_IN_FLIGHT = 512  # chunks handed over at once: enough for a large cluster, while copies of them stay small
_PATIENCE = 10  # s to reach a scheduler, and for its first worker to join


def completed(
    executor: Executor, work: Callable[[Any], Result], chunks: Iterable[Any]
) -> Generator[tuple[int, Result], None, None]:
    """Each chunk's index and result, as they finish. Closing it cancels what has not begun."""
    waiting = enumerate(chunks)
    running: dict[Future[Result], int] = {}
    try:
        while True:
            for index, chunk in islice(waiting, _IN_FLIGHT - len(running)):
                running[executor.submit(work, chunk)] = index
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    """The workers of a running Dask scheduler, which hands a dead worker's chunks to the others."""
    distributed = require("distributed", "--scheduler", "dask[distributed]")
    try:
        client = distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answers at {address} ({error})") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except (TimeoutError, distributed.TimeoutError):
            raise ConnectionError(f"the Dask scheduler at {address} has no workers") from None
        yield client.get_executor(pure=False)

"""Work spread over this machine's cores, for a command that has no workers."""

import multiprocessing
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

from app.errors import Refusal

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


@contextmanager
def every_core() -> Iterator[Map]:
    """A `map` that has a process for each core."""
    # Ctrl-C reaches every process. Only this one acts on it, and drops the work that waits.
    with ProcessPoolExecutor(
        mp_context=multiprocessing.get_context("spawn"),
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
    ) as pool:
        try:
            yield lambda work, items: pool.map(partial(_do, work), items)
        finally:
            pool.shutdown(cancel_futures=True)


def _do(work: Callable[[Any], Any], item: Any) -> Any:
    try:
        return work(item)
    except Refusal as refusal:
        raise Refusal(str(refusal)) from None  # Some of its subclasses cannot be unpickled.

"""Keeps Python's garbage collector from walking a large file's values over and over."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_USUAL_THRESHOLDS = gc.get_threshold()
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


@contextmanager
def fewer_collections() -> Iterator[None]:
    """An import makes millions of objects that all live until it ends."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    before = gc.get_stats()[0]["collections"]
    try:
        yield
    finally:
        gc.set_threshold(*_USUAL_THRESHOLDS)
        if gc.get_stats()[0]["collections"] > before:  # Or the next file would add to this one.
            gc.collect()

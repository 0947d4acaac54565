"""The one way in which kernels are compiled."""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parent


@cache
def _folder(name: str) -> tuple[bytes, frozenset[str]]:
    """Return a solver folder's source, and the folders that it imports."""
    source = b"".join(path.read_bytes() for path in sorted((_ROOT / name).rglob("*.py")))
    return source, frozenset(found.decode() for found in re.findall(rb"\bsolver\.(\w+)", source))


@cache
def _digest(folder: str) -> str:
    """Return a hash of all the source that a kernel in this folder can use."""
    used = {folder}
    while more := {name for each in used for name in _folder(each)[1]} - used:
        used |= more
    sources = [Path(__file__).read_bytes(), *(_folder(name)[0] for name in sorted(used))]
    return hashlib.sha256(b"".join(sources)).hexdigest()[:8]


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk.

    Numba checks only a kernel's own file for changes, so after an upgrade it could run the old
    code of a helper. It names cache files by `__qualname__`, so that carries a digest of them all.
    """
    function.__qualname__ += f"_{_digest(function.__module__.split('.')[1])}"
    try:
        return _compiled(function, cache=True, nogil=True, _nrt=True)
    except RuntimeError:  # No folder can be written to, so each process compiles for itself.
        return _compiled(function, nogil=True, _nrt=True)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of them.

    To compile sooner it has no entry point for Python, so a call from Python would crash. To run
    faster it counts no references, so it must not allocate an array or return one.
    """
    return _compiled(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)


def _compiled(function: Function, **options: bool) -> Function:
    dispatcher = numba.njit(error_model="numpy", **options)(function)
    # Numba would compile a function again for each constant that a kernel passes to it.
    resolve, plain = dispatcher.get_call_template, numba.types.unliteral
    dispatcher.get_call_template = lambda args, named: resolve(tuple(map(plain, args)), named)
    return cast(Function, dispatcher)


@contextmanager
def on_first_compile(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` once if anything has to be compiled. Loading from the cache does not count.

    >>> with on_first_compile(lambda: print("Compiling")):
    ...     pass
    """
    pending = [notify]

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            if pending:
                pending.pop()()

        def on_end(self, _: object) -> None:
            """Numba requires this."""

    with event.install_listener("numba:compile", Listener()):
        yield

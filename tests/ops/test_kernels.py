"""Every kernel is compiled before the tests, so that none of them waits for the compiler."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from types import ModuleType

from numba.extending import is_jitted

from scripts import compile_kernels


def callees(function):
    source = function.py_func
    named = [source.__globals__.get(name) for name in source.__code__.co_names]
    modules = [each for each in named if isinstance(each, ModuleType)]
    named += [vars(module).get(name) for module in modules for name in source.__code__.co_names]
    return set(filter(is_jitted, named))


def kernels_left_out(warm_up):
    """Name the kernels that `warm_up` neither runs nor compiles as part of one that it runs."""
    warm_up()
    kernels = {
        function
        for module in compile_kernels.modules_with("@kernel")
        for function in vars(module).values()
        if is_jitted(function) and not function.targetoptions.get("no_cpython_wrapper")
    }
    compiled = {kernel for kernel in kernels if kernel.signatures}
    while more := set().union(*map(callees, compiled)) - compiled:
        compiled |= more
    return sorted(f"{kernel.__module__}.{kernel.__name__}" for kernel in kernels - compiled)


def test_the_script_leaves_out_no_kernel():
    # A new process, because earlier tests have loaded kernels into this one.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        assert len(fresh.submit(kernels_left_out, tuple).result()) > 10
        assert fresh.submit(kernels_left_out, compile_kernels.main).result() == []

"""Compile every kernel into numba's cache, so that no test and no first request waits for one.

A module of `app` or `solver` takes part by defining `compile_kernels`, which runs its kernels on
a minimal input. tests/ops/test_kernels.py fails if a kernel is left out.
"""

import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from types import ModuleType


def modules_with(pattern: str) -> Iterator[ModuleType]:
    """Import the modules of `app` and `solver` that have a line starting with this pattern."""
    for package in ("solver", "app"):
        folder = Path(import_module(package).__path__[0])
        for file in sorted(folder.rglob("*.py")):
            if re.search(f"^{pattern}", file.read_text("utf-8"), re.MULTILINE):
                parts = file.relative_to(folder.parent).with_suffix("").parts
                yield import_module(".".join(parts).removesuffix(".__init__"))


def main() -> None:
    for module in modules_with(r"def compile_kernels\("):
        announces = "announce" in inspect.signature(module.compile_kernels).parameters
        module.compile_kernels(*[print] * announces)


if __name__ == "__main__":
    main()

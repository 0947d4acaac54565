"""A small kind of task, with faults to order. It imports little, so a child starts quickly."""

import os
import signal
import time
from pathlib import Path

from app.errors import Conflict
from app.tasks.kinds import TaskKind, TaskStage


def _numbers(given, _earlier):
    return given["numbers"]


def _square(given, number):
    """`hold`: wait for a file `release`. `spin`: compute for ever. Other words: fail."""
    if folder := given.get("folder"):
        with Path(folder, "pieces").open("a") as begun:
            print(number, os.getpid(), file=begun)
    if number == "refuse":
        raise Conflict("There are too few counts.")
    if number == "raise":
        raise RuntimeError(f"CD4 of subject {number.upper()}-001")
    if number == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    while number == "spin":
        pass
    while number == "hold" and not Path(folder, "release").exists():
        time.sleep(0.02)
    return 0 if number == "hold" else number**2


def _total(_given, earlier):
    return [sum(earlier[0])] if earlier[0] else []


def _negate(_given, total):
    return -total


def _conclude(_given, outputs):
    return {"squares": outputs[0], "negated": outputs[1]}


SQUARES = TaskKind(
    "squares",
    "Sum of squares",
    (TaskStage("Squaring", _numbers, _square, share=3), TaskStage("Negating", _total, _negate)),
    _conclude,
)

"""Defines a kind of task, and the pure steps that carry it out.

A task goes through its stages in order. Each is split into pieces, which may run in any order, on
any machine, and more than once. So a kind's functions are pure and seeded, and are defined at the
top of a module, where another process finds them by name. They may return pydantic models, dates
and arrays, and are given plain JSON. One that raises a `Refusal` fails the task with its message.
"""

import json
import multiprocessing
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pydantic_core import to_json

from app.errors import TooLarge

MAX_PIECES = 10_000
MAX_VALUE_MB = 50

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
Outputs = list[list[Any]]
"""`outputs[s][i]` is the output of piece `i` of stage `s`."""


@dataclass(frozen=True)
class TaskStage:
    title: str
    split: Callable[[Any, Outputs], Iterable[Any]]
    """Returns this stage's pieces, from the task's input and the earlier stages' outputs."""
    run: Callable[[Any, Any], Any]
    """Returns one piece's output, from the task's input and the piece, in a few seconds."""
    share: float = 1.0
    """How long this stage takes, relative to the others."""


@dataclass(frozen=True)
class TaskKind:
    name: str
    title: str
    stages: tuple[TaskStage, ...]
    conclude: Callable[[Any, Outputs], Any]
    """Returns the result as a JSON object, from the task's input and every output."""

    def progress(self, stage: int, done: float) -> float:
        """Return the task's progress from 0 to 1, when the fraction `done` of a stage is done."""
        shares = [each.share for each in self.stages]
        return (sum(shares[:stage]) + done * shares[stage]) / sum(shares)


def run_here(kind: TaskKind, given: Any) -> Any:
    """Do a whole task with no queue, by the steps that workers take, and return its result."""
    given_json = encode(given)
    outputs: list[list[str]] = []
    for stage in range(len(kind.stages)):
        pieces = split_stage(kind, stage, given_json, outputs)
        outputs.append([run_piece(kind, stage, given_json, piece) for piece in pieces])
    return json.loads(conclude(kind, given_json, outputs))


@contextmanager
def every_core() -> Iterator[Map]:
    """Yield a `map` with a process for each core, for a command that has no workers."""
    # Ctrl-C reaches every process. Only this one acts on it, and drops the work that waits.
    with ProcessPoolExecutor(
        mp_context=multiprocessing.get_context("spawn"),
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
    ) as pool:
        try:
            yield pool.map
        finally:
            pool.shutdown(cancel_futures=True)


# The steps take and give JSON as text, so that a worker hands it on without parsing it.


def split_stage(kind: TaskKind, stage: int, given: str, earlier: list[list[str]]) -> list[str]:
    pieces = list(kind.stages[stage].split(json.loads(given), _decode(earlier)))
    if len(pieces) > MAX_PIECES:
        raise TooLarge(
            f"This calculation has {len(pieces):,} parts, and the limit is {MAX_PIECES:,}. "
            "Ask for a smaller one."
        )
    return [encode(piece) for piece in pieces]


def run_piece(kind: TaskKind, stage: int, given: str, piece: str) -> str:
    return encode(kind.stages[stage].run(json.loads(given), json.loads(piece)))


def conclude(kind: TaskKind, given: str, outputs: list[list[str]]) -> str:
    return encode(kind.conclude(json.loads(given), _decode(outputs)))


def encode(value: Any) -> str:
    content = to_json(value, fallback=lambda array: array.tolist())
    if len(content) > MAX_VALUE_MB * 2**20:
        raise TooLarge(f"This calculation needs over {MAX_VALUE_MB} MB. Ask for a smaller one.")
    return content.decode()


def _decode(outputs: list[list[str]]) -> Outputs:
    return [[json.loads(output) for output in stage] for stage in outputs]

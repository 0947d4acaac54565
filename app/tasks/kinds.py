"""What a kind of task is made of, and the pure steps that carry it out.

A task goes through its stages in order. Each is split into pieces, which may run in any order, on
any machine, and more than once. So a kind's functions are pure and seeded, and are defined at the
top of a module, where another process finds them by name. They may return pydantic models, dates
and arrays, and are given plain JSON. One that raises a `Refusal` fails the task with its message.
"""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from pydantic_core import to_json

from app.errors import TooLarge
from app.tasks.cores import Map

MAX_PIECES = 10_000
MAX_VALUE_MB = 50

Outputs = list[list[Any]]
"""`outputs[s][i]` is the output of piece `i` of stage `s`."""


@dataclass(frozen=True)
class Stage:
    title: str
    split: Callable[[Any, Outputs], Iterable[Any]]
    """From what the task was given and the earlier stages' outputs, to this stage's pieces."""
    run: Callable[[Any, Any], Any]
    """From what the task was given and one piece, to its output, in a few seconds."""
    share: float = 1.0
    """Of the whole task's time, relative to the other stages."""


@dataclass(frozen=True)
class Kind:
    name: str
    title: str
    stages: tuple[Stage, ...]
    conclude: Callable[[Any, Outputs], Any]
    """From what the task was given and every output, to its result: a JSON object."""

    def progress(self, stage: int, done: float) -> float:
        """From 0 to 1, when a fraction `done` of this stage's pieces are."""
        shares = [each.share for each in self.stages]
        return (sum(shares[:stage]) + done * shares[stage]) / sum(shares)


def run_here(
    kind: Kind, given: Any, on_progress: Callable[[float], None] | None = None, each: Map = map
) -> Any:
    """Do a whole task with no queue, by the steps that workers take, and give its result."""
    given_json = encode(given)
    outputs: list[list[str]] = []
    for stage in range(len(kind.stages)):
        pieces = split_stage(kind, stage, given_json, outputs)
        outputs.append([])
        work = partial(run_piece, kind, stage, given_json)
        for number, output in enumerate(each(work, pieces), 1):
            outputs[stage].append(output)
            if on_progress:
                on_progress(kind.progress(stage, number / len(pieces)))
    return json.loads(conclude(kind, given_json, outputs))


# The steps take and give JSON as text, so that a worker hands it on without parsing it.


def split_stage(kind: Kind, stage: int, given: str, earlier: list[list[str]]) -> list[str]:
    pieces = list(kind.stages[stage].split(json.loads(given), _decode(earlier)))
    if len(pieces) > MAX_PIECES:
        raise TooLarge(
            f"This needs {len(pieces):,} pieces of work, and the limit is {MAX_PIECES:,}. "
            "Ask for less."
        )
    return [encode(piece) for piece in pieces]


def run_piece(kind: Kind, stage: int, given: str, piece: str) -> str:
    return encode(kind.stages[stage].run(json.loads(given), json.loads(piece)))


def conclude(kind: Kind, given: str, outputs: list[list[str]]) -> str:
    return encode(kind.conclude(json.loads(given), _decode(outputs)))


def encode(value: Any) -> str:
    content = to_json(value, fallback=lambda array: array.tolist())
    if len(content) > MAX_VALUE_MB * 2**20:
        raise TooLarge(f"This needs more than the limit of {MAX_VALUE_MB} MB. Ask for less.")
    return content.decode()


def _decode(outputs: list[list[str]]) -> Outputs:
    return [[json.loads(output) for output in stage] for stage in outputs]

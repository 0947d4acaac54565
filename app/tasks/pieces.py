"""A worker's side of a task: take a piece, and hand in what came of it.

Each call commits, and may be repeated or raced: a piece's first output is the one that counts.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from sqlalchemy import func, or_, select
from sqlalchemy.orm import Session

from app import clock
from app.tasks import kinds
from app.tasks.kinds import Kind
from app.tasks.service import end_task, lock_tasks
from app.tasks.tables import Piece, Task

MAX_TRIES = 3


@dataclass(frozen=True)
class Claim:
    """A piece in a worker's hands."""

    worker_id: str
    kind: Kind
    task_id: str
    stage: int
    number: int
    compute: Callable[[], Any]
    """It needs no database, and can be sent to another process."""


def take(
    session: Session,
    known: Mapping[str, Kind],
    worker_id: str,
    living: Callable[[Session], Collection[str]],
) -> Claim | None:
    """The next piece for a worker whose hands are empty, from the task that has waited longest.

    A piece in this worker's own name is free too: the reply to its claim must have been lost.
    """

    def first_free() -> tuple[Piece, Task] | None:
        others = set(living(session)) - {worker_id}
        query = (
            select(Piece, Task)
            .join(Task)
            .where(Task.finished_at.is_(None), Task.kind.in_(known), ~Piece.is_done)
            .where(or_(Piece.worker_id.is_(None), Piece.worker_id.not_in(others)))
            .order_by(Task.turn_at, Piece.number)
            .limit(1)
            .execution_options(populate_existing=True)
        )
        return next(((piece, task) for piece, task in session.execute(query)), None)

    if first_free() is None:  # An idle worker only reads.
        return None
    lock_tasks(session)
    while (found := first_free()) is not None:
        piece, task = found
        if piece.worker_id != worker_id:
            piece.worker_id, piece.tries = worker_id, piece.tries + 1
        if piece.tries <= MAX_TRIES:
            task.status, task.turn_at = "running", clock.now()
            claim = _claim(session, known[task.kind], task, piece, worker_id)
            session.commit()
            return claim
        task.error = (
            f"A part of this was tried {MAX_TRIES} times, and each try crashed or timed out. "
            "Start it again, and give an administrator its id if it fails again."
        )
        end_task(session, task, "failed")
    session.commit()
    return None


def is_wanted(session: Session, claim: Claim) -> bool:
    """False once its task is cancelled or has failed, or another worker has done it."""
    return _open_piece(session, claim) is not None


def hand_in(session: Session, claim: Claim, output: Any) -> None:
    """Store what `claim.compute` gave, and open the next stage if this one is complete."""
    lock_tasks(session)
    if piece := _open_piece(session, claim):
        task = session.get_one(Task, claim.task_id)
        if claim.stage == len(claim.kind.stages):
            task.result_json, task.progress = output, 1.0
            end_task(session, task, "done")
        else:
            piece.is_done = True
            if claim.number == 0:
                session.add_all(
                    Piece(task_id=task.id, stage=claim.stage, number=number, content=content)
                    for number, content in enumerate(output, 1)
                )
            else:
                piece.content = output
            _advance(session, task, claim)
    session.commit()


def hand_back(session: Session, claim: Claim, *, was_tried: bool) -> None:
    """Let another worker take it."""
    lock_tasks(session)
    piece = _open_piece(session, claim)
    if piece and piece.worker_id == claim.worker_id:
        piece.worker_id = None
        piece.tries -= not was_tried
    session.commit()


def fail(session: Session, claim: Claim, reason: str) -> None:
    lock_tasks(session)
    if _open_piece(session, claim):
        task = session.get_one(Task, claim.task_id)
        task.error = reason
        end_task(session, task, "failed")
    session.commit()


def _open_piece(session: Session, claim: Claim) -> Piece | None:
    key = (claim.task_id, claim.stage, claim.number)
    piece = session.get(Piece, key, populate_existing=True)
    return None if piece is None or piece.is_done else piece


def _claim(session: Session, kind: Kind, task: Task, piece: Piece, worker_id: str) -> Claim:
    stage, given = piece.stage, task.given_json
    compute: Callable[[], Any]
    if stage == len(kind.stages):
        task.stage_title = "Finishing"
        compute = partial(kinds.conclude, kind, given, _outputs(session, task, stage))
    else:
        task.stage_title = kind.stages[stage].title
        if piece.number == 0:
            compute = partial(kinds.split_stage, kind, stage, given, _outputs(session, task, stage))
        else:
            compute = partial(kinds.run_piece, kind, stage, given, piece.content)
    return Claim(worker_id, kind, task.id, stage, piece.number, compute)


def _outputs(session: Session, task: Task, stages: int) -> list[list[str]]:
    outputs: list[list[str]] = [[] for _ in range(stages)]
    query = select(Piece.stage, Piece.content).where(Piece.task_id == task.id, Piece.number > 0)
    for stage, content in session.execute(query.order_by(Piece.stage, Piece.number)):
        outputs[stage].append(content)
    return outputs


def _advance(session: Session, task: Task, claim: Claim) -> None:
    tally = select(func.count().filter(Piece.is_done), func.count()).where(
        Piece.task_id == task.id, Piece.stage == claim.stage, Piece.number > 0
    )
    done, total = session.execute(tally).one()
    task.progress = claim.kind.progress(claim.stage, done / total if total else 1.0)
    if done == total:
        session.add(Piece(task_id=task.id, stage=claim.stage + 1, number=0))

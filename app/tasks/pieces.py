"""Claims the pieces of tasks for workers, and stores their outcomes.

Each call commits, and may be repeated or raced: a piece's first output is the one that counts.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import Any

from sqlalchemy import func, or_, select

from app import clock
from app.database import Session
from app.tasks import kinds
from app.tasks.kinds import TaskKind
from app.tasks.service import end_task, lock_tasks
from app.tasks.tables import Piece, Task

MAX_TRIES = 3
_GAVE_UP = (
    f"A part of this calculation was tried {MAX_TRIES} times. Each try crashed or took too long. "
    "Start it again. If it fails again, give its id to an administrator."
)


@dataclass(frozen=True)
class Claim:
    """A piece that one worker has claimed."""

    worker_id: str
    kind: TaskKind
    task_id: str
    stage: int
    number: int
    compute: Callable[[], Any]
    """This needs no database, and can be sent to another process."""


def claim_next(
    session: Session,
    known: Collection[TaskKind],
    worker_id: str,
    living: Callable[[Session], Collection[str]],
) -> Claim | None:
    """Claim a piece for an idle worker, from the task that has waited longest.

    A piece in this worker's own name is free too: the reply to its claim must have been lost.
    """
    by_name = {kind.name: kind for kind in known}

    def first_free() -> tuple[Piece, Task] | None:
        others = set(living(session)) - {worker_id}
        query = (
            select(Piece, Task)
            .join(Task)
            .where(Task.finished_at.is_(None), Task.kind.in_(by_name), ~Piece.is_done)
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
            claim = _claim(session, by_name[task.kind], task, piece, worker_id)
            session.commit()
            return claim
        end_task(session, task, "failed", _GAVE_UP)
    session.commit()
    return None


def complete(session: Session, claim: Claim, output: Any) -> None:
    """Store what `claim.compute` gave, and open the next stage if this one is complete."""
    lock_tasks(session)
    if piece := open_piece(session, claim):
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


def release(session: Session, claim: Claim, *, counts_as_try: bool) -> None:
    """Give up a claim, so that any worker may take the piece."""
    lock_tasks(session)
    piece = open_piece(session, claim)
    if piece and piece.worker_id == claim.worker_id:
        piece.worker_id = None
        piece.tries -= not counts_as_try
    session.commit()


def fail(session: Session, claim: Claim, reason: str) -> None:
    lock_tasks(session)
    if open_piece(session, claim):
        end_task(session, session.get_one(Task, claim.task_id), "failed", reason)
    session.commit()


def open_piece(session: Session, claim: Claim) -> Piece | None:
    """Return the claimed piece, unless its task has ended or another worker has done it."""
    key = (claim.task_id, claim.stage, claim.number)
    piece = session.get(Piece, key, populate_existing=True)
    return None if piece is None or piece.is_done else piece


def _claim(session: Session, kind: TaskKind, task: Task, piece: Piece, worker_id: str) -> Claim:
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

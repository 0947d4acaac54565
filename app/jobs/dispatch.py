"""Decides what the queue must change, from the waiting plans and the attempts made at them.

A waiting plan's own row is the only record that work is owed: it is stored before the request is
answered. The queue holds just the attempts at the first few, and is rebuilt from those rows
whenever the two differ. So nothing is lost between storing and queueing, or with the queue itself.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

MAX_ATTEMPTS = 5

JobState = Literal["queued", "running", "ended"]


@dataclass(frozen=True)
class Attempt:
    plan_id: str
    number: int
    priority: int
    state: JobState = "queued"
    worker_id: str | None = None


@dataclass
class QueueChanges:
    enqueue: list[Attempt] = field(default_factory=list)
    give_up: dict[str, str] = field(default_factory=dict)
    """The reason for giving up, by the plan's id."""
    forget: list[Attempt] = field(default_factory=list)


def reconcile(
    attempts: Iterable[Attempt], waiting: Sequence[tuple[str, int]], living: Collection[str]
) -> QueueChanges:
    """Return the attempts to queue and to forget, and the plans to give up.

    Read `attempts` before `waiting`: only then has an ended attempt at a waiting plan failed.
    """

    def is_over(attempt: Attempt) -> bool:
        abandoned = attempt.state == "running" and attempt.worker_id not in living
        return attempt.state == "ended" or abandoned

    by_plan = defaultdict(list)
    for attempt in attempts:
        by_plan[attempt.plan_id].append(attempt)
    changes = QueueChanges()
    for plan_id, priority in waiting:
        last = max(by_plan.pop(plan_id, []), key=lambda attempt: attempt.number, default=None)
        if last is None:
            changes.enqueue.append(Attempt(plan_id, 1, priority))
        elif not is_over(last):
            if last.state == "queued" and priority < last.priority:
                # The slower attempt stays queued, and will find nothing left to do.
                changes.enqueue.append(Attempt(plan_id, last.number + 1, priority))
        elif last.number < MAX_ATTEMPTS:
            changes.enqueue.append(Attempt(plan_id, last.number + 1, priority))
        else:
            changes.give_up[plan_id] = _reason(last)
    for others in by_plan.values():
        if all(map(is_over, others)):
            changes.forget.extend(others)
    return changes


def _reason(last: Attempt) -> str:
    cause = "had an internal error" if last.state == "ended" else "crashed or took too long"
    return (
        f"The calculation of this plan was tried {last.number} times. The last try {cause}. "
        "Ask for a new plan. If that fails too, give this plan's id to an administrator."
    )

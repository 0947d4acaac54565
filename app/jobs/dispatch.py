"""What to do next, given the plans that wait and the attempts made at them.

A waiting plan's own row is the only record that work is owed: it is stored before the request is
answered. The queue holds just the attempts at the first few, and is rebuilt from those rows
whenever the two differ. So nothing is lost between storing and queueing, or with the queue itself.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

MAX_ATTEMPTS = 5

State = Literal["queued", "running", "ended"]


@dataclass(frozen=True)
class Attempt:
    plan_id: str
    number: int
    priority: int
    state: State = "queued"
    worker_id: str | None = None


@dataclass
class Orders:
    enqueue: list[Attempt] = field(default_factory=list)
    give_up: dict[str, str] = field(default_factory=dict)
    """The reason, by plan."""
    forget: list[Attempt] = field(default_factory=list)


def decide(
    attempts: Iterable[Attempt], waiting: Sequence[tuple[str, int]], living: Collection[str]
) -> Orders:
    """Read `attempts` first: then one that has ended, for a plan that still waits, has failed."""

    def is_over(attempt: Attempt) -> bool:
        abandoned = attempt.state == "running" and attempt.worker_id not in living
        return attempt.state == "ended" or abandoned

    by_plan = defaultdict(list)
    for attempt in attempts:
        by_plan[attempt.plan_id].append(attempt)
    orders = Orders()
    for plan_id, priority in waiting:
        last = max(by_plan.pop(plan_id, []), key=lambda attempt: attempt.number, default=None)
        if last is None:
            orders.enqueue.append(Attempt(plan_id, 1, priority))
        elif not is_over(last):
            if last.state == "queued" and priority < last.priority:
                # The slower attempt stays queued, and will find nothing left to do.
                orders.enqueue.append(Attempt(plan_id, last.number + 1, priority))
        elif last.number < MAX_ATTEMPTS:
            orders.enqueue.append(Attempt(plan_id, last.number + 1, priority))
        else:
            orders.give_up[plan_id] = _reason(last)
    for others in by_plan.values():
        if all(map(is_over, others)):
            orders.forget.extend(others)
    return orders


def _reason(last: Attempt) -> str:
    cause = "an internal error" if last.state == "ended" else "its worker crashing or timing out"
    return (
        f"This plan was tried {last.number} times, and the last try ended with {cause}. "
        "Plan again, and give an administrator this plan's id if it fails again."
    )

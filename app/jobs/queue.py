"""The only module that knows DBOS. It is told a plan's id, and nothing about the patient.

Each attempt is a workflow of its own. `resume_workflow` is not used to move a dead worker's job,
because it resets the count of attempts: a plan that kills its workers would then never fail.
"""

import logging
import os
from collections.abc import Callable, Sequence

from dbos import DBOS, DBOSPortableJSONSerializer, SetEnqueueOptions, SetWorkflowID

from app.database import create_sqlite_file
from app.jobs.dispatch import Attempt, State
from app.settings import Settings

POLL_SECONDS = 0.05
_NAME = "plans"
_STATES: dict[str, State] = {"ENQUEUED": "queued", "PENDING": "running"}


class Queue:
    """This process's place at the queue: from now on it calls `run`, for one plan at a time."""

    def __init__(self, settings: Settings, worker_id: str, run: Callable[[str], None]) -> None:
        if os.environ.get("DBOS__CLOUD") == "true":
            raise OSError("Unset DBOS__CLOUD: it makes the queue report to an outside service.")
        # With a handler in place, DBOS adds none of its own, and its lines take our format.
        logging.getLogger("dbos").addHandler(logging.NullHandler())
        DBOS(
            config={
                "name": "il7-planner",
                "system_database_url": settings.database_url or _sqlite_url(settings),
                "sys_db_pool_size": 4,
                "executor_id": worker_id,
                # Constant, so that an upgraded worker takes what an older one queued.
                "application_version": "1",
                "serializer": DBOSPortableJSONSerializer(),
                "use_listen_notify": False,
                "enable_otlp": False,
                "log_level": "WARNING",
            }
        )

        @DBOS.workflow(name="attempt", max_recovery_attempts=1)
        def workflow(plan_id: str) -> None:
            run(plan_id)

        self._workflow = workflow
        DBOS.launch()
        DBOS.register_queue(_NAME, worker_concurrency=1, polling_interval_sec=POLL_SECONDS)

    def attempts(self) -> list[Attempt]:
        found = []
        for flow in DBOS.list_workflows(load_input=False, load_output=False):
            plan_id, _, number = flow.workflow_id.rpartition(":")
            state = _STATES.get(flow.status, "ended")
            found.append(Attempt(plan_id, int(number), flow.priority or 0, state, flow.executor_id))
        return found

    def enqueue(self, attempt: Attempt) -> None:
        """Workers that enqueue the same attempt get one workflow between them."""
        with SetWorkflowID(_workflow_id(attempt)), SetEnqueueOptions(priority=attempt.priority):
            DBOS.enqueue_workflow(_NAME, self._workflow, attempt.plan_id)

    def forget(self, attempts: Sequence[Attempt]) -> None:
        if attempts:
            DBOS.delete_workflows([_workflow_id(attempt) for attempt in attempts])

    def close(self, grace_seconds: int) -> None:
        DBOS.destroy(destroy_registry=True, workflow_completion_timeout_sec=grace_seconds)


def _workflow_id(attempt: Attempt) -> str:
    return f"{attempt.plan_id}:{attempt.number}"


def _sqlite_url(settings: Settings) -> str:
    """A file of its own, so that polling never waits for an import."""
    file = settings.data_dir / "queue.sqlite"
    create_sqlite_file(file)
    return f"sqlite:///{file}"

"""The only module that knows DBOS. It is told a plan's id, and nothing about the patient.

Each attempt is a workflow of its own. `resume_workflow` is not used to move a dead worker's job,
because it resets the count of attempts: a plan that kills its workers would then never fail.
"""

import logging
import time
from collections.abc import Callable, Sequence

import sqlalchemy as sa
from dbos import DBOS, DBOSPortableJSONSerializer, SetEnqueueOptions, SetWorkflowID

from app.database import Database, create_sqlite_file
from app.jobs.dispatch import Attempt, JobState

POLL_SECONDS = 0.05
LOST_CLAIM_SECONDS = 3.0
_NAME = "plans"
_STATES: dict[str, JobState] = {"ENQUEUED": "queued", "PENDING": "running"}


class Queue:
    """A consumer of the queue. Once created, it calls `run` for one plan at a time."""

    def __init__(self, database: Database, worker_id: str, run: Callable[[str], None]) -> None:
        self._worker_id = worker_id
        self._running: set[str | None] = set()
        self._unstarted_since: dict[Attempt, float] = {}
        # A file of its own, so that polling never waits for an import.
        file = database.settings.data_dir / "queue.sqlite"
        if not database.settings.database_url:
            create_sqlite_file(file)
        self._engine = database.new_engine(file)
        # With a handler in place, DBOS adds none of its own, and its lines take our format.
        logging.getLogger("dbos").addHandler(logging.NullHandler())
        DBOS(
            config={
                "name": "il7-planner",
                "system_database_engine": self._engine,
                "dbos_system_schema": _schema(self._engine),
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
            self._running.add(DBOS.workflow_id)
            try:
                run(plan_id)
            finally:
                self._running.discard(DBOS.workflow_id)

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

    def lost_claims(self, attempts: Sequence[Attempt]) -> list[Attempt]:
        """Return the attempts that this worker claimed and never started, as a reply was lost."""
        now = time.monotonic()
        ours = (a for a in attempts if a.state == "running" and a.worker_id == self._worker_id)
        unstarted = (a for a in ours if _workflow_id(a) not in self._running)
        since = {a: self._unstarted_since.get(a, now) for a in unstarted}
        self._unstarted_since = {a: t for a, t in since.items() if now - t <= LOST_CLAIM_SECONDS}
        return [a for a in since if a not in self._unstarted_since]

    def enqueue(self, attempt: Attempt) -> None:
        """Queue an attempt. This is idempotent, so several workers may do it."""
        with SetWorkflowID(_workflow_id(attempt)), SetEnqueueOptions(priority=attempt.priority):
            DBOS.enqueue_workflow(_NAME, self._workflow, attempt.plan_id)

    def forget(self, attempts: Sequence[Attempt]) -> None:
        if attempts:
            DBOS.delete_workflows([_workflow_id(attempt) for attempt in attempts])

    def close(self, grace_seconds: int) -> None:
        DBOS.destroy(destroy_registry=True, workflow_completion_timeout_sec=grace_seconds)
        self._engine.dispose()


def _workflow_id(attempt: Attempt) -> str:
    return f"{attempt.plan_id}:{attempt.number}"


def _schema(engine: sa.Engine) -> str:
    """Return the PostgreSQL schema for the queue's tables.

    They go beside ours if the role cannot have the schema `dbos`, or if ours are not in `public`:
    two installations that share a database must not share a queue.
    """
    if engine.dialect.name == "sqlite":
        return "dbos"
    query = """SELECT current_schema(), coalesce(
        has_schema_privilege(to_regnamespace('dbos')::oid, 'CREATE'),
        has_database_privilege(current_database(), 'CREATE'))"""
    with engine.connect() as connection:
        ours, is_allowed = connection.exec_driver_sql(query).one()
    return "dbos" if ours == "public" and is_allowed else str(ours)

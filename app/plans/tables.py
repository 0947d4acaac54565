import datetime as dt
import uuid
from typing import Literal

from sqlalchemy import ForeignKey, Index, String, text
from sqlalchemy.orm import Mapped, mapped_column, relationship

from app.database import Base
from app.planning.request import PlanRequest
from app.planning.result import NextDecision, NextStep, PlanResult, PlanWarning
from app.plans.sign_off import SignOff
from app.studies.columns import ModelJson
from app.studies.tables import Study
from solver.advice import LONGEST_INTERVAL

Status = Literal["queued", "running", "done", "failed"]
_WAITING = text("finished_at IS NULL")


def new_id() -> str:
    return str(uuid.uuid4())


class ValueFunction(Base):
    """Stored once, however many plans share it."""

    __tablename__ = "value_functions"

    sha256: Mapped[str] = mapped_column(primary_key=True)
    content: Mapped[bytes]


class Plan(Base):
    """A request and its result, which never change once it is done. Until then, also the job."""

    __tablename__ = "plans"
    __table_args__ = (
        Index(
            "ix_plans_waiting",
            *("priority", "created_at", "requester"),
            sqlite_where=_WAITING,
            postgresql_where=_WAITING,
        ),
        Index(None, "patient_id", "sequence", unique=True),
        Index(None, "study_id", "created_at"),
    )

    id: Mapped[str] = mapped_column(primary_key=True, default=new_id)
    status: Mapped[Status] = mapped_column(String, default="queued")
    priority: Mapped[int]
    requester: Mapped[str]
    """The key of the actor who asked."""
    requested_by: Mapped[str]
    created_at: Mapped[dt.datetime]
    finished_at: Mapped[dt.datetime | None]
    error: Mapped[str | None]

    study_id: Mapped[int | None] = mapped_column(ForeignKey("studies.id"))
    study: Mapped[Study | None] = relationship()
    patient_id: Mapped[int | None] = mapped_column(ForeignKey("patients.id"))
    subject_id: Mapped[str | None]
    sequence: Mapped[int] = mapped_column(default=0)
    """Rises with each plan of a patient."""
    other_date: Mapped[bool] = mapped_column(default=False)
    """Asked for as of a date other than today, so never the patient's advice."""
    superseded_at: Mapped[dt.datetime | None]
    due_on: Mapped[dt.date | None]
    """When its injection first fell due: before the decision's date, if it is overdue."""
    sign_off: Mapped[SignOff | None] = mapped_column(ModelJson(SignOff))

    # Copied from the request and the result, so that lists need load neither.
    label: Mapped[str] = mapped_column(default="")
    as_of: Mapped[dt.date | None]
    on_hold: Mapped[bool] = mapped_column(default=False)
    decision: Mapped[NextDecision | None] = mapped_column(ModelJson(NextDecision))
    step: Mapped[NextStep | None] = mapped_column(ModelJson(NextStep))
    count_stale_on: Mapped[dt.date | None]
    warnings: Mapped[list[PlanWarning]] = mapped_column(ModelJson(list[PlanWarning]), default=list)

    value_function_sha256: Mapped[str | None] = mapped_column(ForeignKey("value_functions.sha256"))
    request: Mapped[PlanRequest | None] = mapped_column(
        ModelJson(PlanRequest, exclude_none=True), deferred=True
    )
    """A re-plan reads the record only as it starts, so a burst of changes costs one solve."""
    result: Mapped[PlanResult | None] = mapped_column(ModelJson(PlanResult), deferred=True)

    @property
    def is_open(self) -> bool:
        """Still waiting to read its patient's record."""
        return self.status == "queued" and self.as_of is None

    def fix_request(self, request: PlanRequest) -> None:
        self.request, self.label = request, request.label
        self.as_of, self.on_hold = request.as_of, request.on_hold
        counted = [count.date for count in request.history.measurements if count.cd4]
        days_fresh = LONGEST_INTERVAL + request.protocol.result_delay_days
        self.count_stale_on = max(counted) + dt.timedelta(days_fresh + 1) if counted else None


class IdempotencyKey(Base):
    __tablename__ = "idempotency_keys"

    requester: Mapped[str] = mapped_column(primary_key=True)
    key: Mapped[str] = mapped_column(primary_key=True)
    request_sha256: Mapped[str]
    plan_id: Mapped[str] = mapped_column(ForeignKey("plans.id"))
    plan: Mapped[Plan] = relationship()

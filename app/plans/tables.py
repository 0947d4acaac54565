"""The tables of plans and their value functions."""

import datetime as dt
import json
import zlib
from itertools import zip_longest
from typing import Any

from sqlalchemy import ForeignKey, Index, SQLColumnExpression, String, text
from sqlalchemy.ext.hybrid import hybrid_property
from sqlalchemy.orm import Mapped, mapped_column, relationship

from app.audit.trail import AuditKeys
from app.database import Base, ModelJson, new_id, partial_index
from app.planning.request import PlanRequest
from app.planning.result import NextDecision, NextStep, PlanResult, PlanWarning
from app.plans.schemas import SignOff, Status
from app.studies.tables import Study

_WAITING = text("finished_at IS NULL")
_WITH_VALUES = text("value_function_sha256 IS NOT NULL")
UNPACKED = text("superseded_at IS NOT NULL AND status = 'done' AND packed_curves IS NULL")
_CURVES = ("trajectory", "fit")


def unpack_curves(packed: bytes | None) -> dict[str, Any]:
    """Return the keys to put back into a result that was read as JSON."""
    if not packed:
        return {}
    values = zip(*zlib.decompress(packed).split(b"\n"), strict=True)
    return dict(json.loads(b",".join(bytes(value).rstrip(b"\0") for value in values)))


def _pack(compact_json: str) -> bytes:
    """Compress the values transposed, character by character, which halves a curve's size."""
    columns = zip_longest(*compact_json.encode().split(b","), fillvalue=0)
    return zlib.compress(b"\n".join(map(bytes, columns)))


class StoredValueFunction(Base):
    """A value function is stored once, however many plans share it."""

    __tablename__ = "value_functions"

    sha256: Mapped[str] = mapped_column(primary_key=True)
    content: Mapped[bytes]


class Plan(Base):
    """A request and its result, which never change once it is done. Until then, also the job."""

    __tablename__ = "plans"
    __table_args__ = (
        partial_index("ix_plans_waiting", _WAITING, "priority", "created_at", "requester"),
        partial_index("ix_plans_waiting_in_study", _WAITING, "study_id"),
        partial_index("ix_plans_unpacked", UNPACKED, "superseded_at"),
        partial_index("ix_plans_value_function", _WITH_VALUES, "value_function_sha256"),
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
    _count_stale_on: Mapped[dt.date | None] = mapped_column("count_stale_on")
    """Set only in plans of earlier solvers, whose step does not say it."""
    warnings: Mapped[list[PlanWarning]] = mapped_column(ModelJson(list[PlanWarning]), default=list)

    value_function_sha256: Mapped[str | None] = mapped_column(ForeignKey("value_functions.sha256"))
    request: Mapped[PlanRequest | None] = mapped_column(
        ModelJson(PlanRequest, exclude_none=True), deferred=True
    )
    """A re-plan reads the record only as it starts, so a burst of changes costs one solve."""
    _result: Mapped[PlanResult | None] = mapped_column(
        "result", ModelJson(PlanResult), deferred_group="result"
    )
    packed_curves: Mapped[bytes | None] = mapped_column(deferred_group="result")
    """Most of a superseded plan's result, compressed without loss."""

    @property
    def audit_keys(self) -> AuditKeys:
        code = self.study.code if self.study else None
        return {"study": code, "subject_id": self.subject_id, "target": f"plan:{self.id}"}

    @hybrid_property
    def result(self) -> PlanResult | None:
        """Return the whole result. In a query, it lacks any curves that have been packed."""
        if self._result is None or self.packed_curves is None:
            return self._result
        return PlanResult.model_validate(dict(self._result) | unpack_curves(self.packed_curves))

    @result.inplace.setter
    def _set_result(self, result: PlanResult | None) -> None:
        self._result = result

    @result.inplace.expression
    @classmethod
    def _result_column(cls) -> SQLColumnExpression[PlanResult | None]:
        return cls._result

    def pack_curves(self) -> None:
        result = self.result
        assert result is not None
        self.packed_curves = _pack(result.model_dump_json(include={*_CURVES}))
        self._result = result.model_copy(update=dict.fromkeys(_CURVES))

    @property
    def is_open(self) -> bool:
        """Return whether the plan has yet to read its patient's record."""
        return self.status == "queued" and self.as_of is None

    @property
    def count_stale_on(self) -> dt.date | None:
        """Return the first date on which the last count is too old to advise on."""
        return self.step.count_stale_on if self.step and self.step.rule else self._count_stale_on

    def fix_request(self, request: PlanRequest) -> None:
        self.request, self.label = request, request.label
        self.as_of, self.on_hold = request.as_of, request.on_hold


class StoredIdempotencyKey(Base):
    __tablename__ = "idempotency_keys"

    requester: Mapped[str] = mapped_column(primary_key=True)
    key: Mapped[str] = mapped_column(primary_key=True)
    request_sha256: Mapped[str]
    plan_id: Mapped[str] = mapped_column(ForeignKey("plans.id"))
    plan: Mapped[Plan] = relationship()

"""What a restore must tell people and programs: some of what they recorded or read is gone."""

import json
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa

from app import clock
from app.audit import trail
from app.audit.tables import AuditEntry
from app.database import Session
from app.patients.changes import records_changed
from app.patients.doubts import Doubt
from app.patients.tables import Patient
from app.planning.wording import utc_time
from app.plans.service import Priority
from app.studies.tables import Site, Study

_OF_A_RECORD = (
    *("patient.", "participation.", "measurement.", "injection.", "weight.", "entries."),
    *("sample.", "override.", "plan.overridden", "query."),
)
_OF_A_STUDY = ("study.changed", "study.closed", "site.changed")
_MOST_DETAILS = 40
_OPENING = "A backup was restored, and these later changes were lost: "
_CLOSING = ". Make them again, then confirm."


def query_losses(restored: Session, replaced: Session) -> list[str]:
    """Raise a query on each patient who lost a change, and name those who were lost whole."""
    lost: dict[str, dict[str | None, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for event in _lost_events(restored, replaced):
        lost[event.study][event.subject_id].append(event)
    gone = []
    for code, events in lost.items():
        study = restored.scalar(sa.select(Study).where(Study.code == code))
        query = sa.select(Patient.subject_id, Patient.id, Site.code).join(Patient.study)
        patients = restored.execute(query.outerjoin(Patient.site).where(Study.code == code)).all()
        ids = {row.subject_id for row in patients}
        gone += [f"{code}/{subject}" for subject in events if subject and subject not in ids]
        raised = {
            key: [_doubt(theirs)]
            for subject_id, key, site in patients
            if (theirs := _of_site(site, events.get(None, [])) + events.get(subject_id, []))
        }
        if study and raised:
            records_changed(restored, study, list(raised), Priority.COHORT, raised)
    return gone


def _of_site(site: str | None, events: list[Any]) -> list[Any]:
    return [e for e in events if e.action != "site.changed" or e.target == f"site:{site}"]


def restart_feeds(restored: Session, replaced: Session) -> None:
    """Move each feed past every cursor given out so far, so that those can be refused.

    The clock stands in for the cursors of a database that is no longer there to be asked.
    """
    last = sa.select(sa.func.max(Study.feed_position))
    known = [session.scalar(last) or 0 for session in (restored, replaced)]
    start = max(int(clock.now().timestamp()) * 1_000_000, *known) + 1
    for study in restored.scalars(sa.select(Study)).all():
        shift = start - study.feed_start
        moved = sa.update(Patient).values(feed_position=Patient.feed_position + shift)
        restored.connection().execute(moved.where(Patient.study_id == study.id))
        study.feed_start, study.feed_position = start, study.feed_position + shift
    restored.flush()
    restored.expire_all()


def _lost_events(restored: Session, replaced: Session) -> list[Any]:
    """Return the replaced trail's changes, from where it parts from the restored one."""

    def differs(number: int) -> bool:
        at = sa.select(AuditEntry.hash).where(AuditEntry.id == number)
        return replaced.scalar(at) != restored.scalar(at)

    # Each hash covers all before it, so the trails agree up to one point.
    last = replaced.scalar(sa.select(sa.func.max(AuditEntry.id))) or 0
    shared = bisect_left(range(1, last + 1), True, key=differs)
    columns = (AuditEntry.study, AuditEntry.subject_id, AuditEntry.action, AuditEntry.at)
    query = sa.select(
        *columns, AuditEntry.target, AuditEntry.hash, AuditEntry.reason, AuditEntry.new
    )
    return [
        event
        for event in replaced.execute(query.where(AuditEntry.id > shared).order_by(AuditEntry.id))
        if event.action.startswith(_OF_A_RECORD if event.subject_id else _OF_A_STUDY)
        and not _is_recovered(restored, event)
    ]


def _is_recovered(restored: Session, event: Any) -> bool:
    """Return whether this is an earlier restore's query, about changes that now come back."""
    if not event.action.startswith("query."):
        return False
    code, _, last_lost = json.loads(event.new)["query"].partition(" ")
    return code == "lost_in_restore" and trail.holds(restored, last_lost)


def _doubt(events: list[Any]) -> Doubt:
    events = sorted(events, key=lambda event: event.at)
    changes = "; ".join(dict.fromkeys(map(_described, events)))
    return Doubt("lost_in_restore", events[-1].hash, f"{_OPENING}{changes}{_CLOSING}")


def _described(event: Any) -> str:
    """Describe a change with its values, so that it can be made again. An earlier loss is kept."""
    values = json.loads(event.new or "{}")
    if str(values.get("message")).startswith(_OPENING):
        return str(values["message"]).removeprefix(_OPENING).removesuffix(_CLOSING)
    details = list(_details(values))
    details[_MOST_DETAILS:] = ["and more"] if len(details) > _MOST_DETAILS else []
    details += [f"“{event.reason}”"] if event.reason else []
    change = f"{event.action.replace('.', ' ')} on {utc_time(event.at)}"
    return f"{change} ({', '.join(details)})" if details else change


def _details(value: Any, name: str = "") -> Iterator[str]:
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _details(each, key)
    elif isinstance(value, list):
        for each in value:
            yield from _details(each, name)
    elif value is not None and name not in ("id", "query"):
        yield f"{name.replace('_', ' ')} {value}"

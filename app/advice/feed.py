"""The feed of changed decisions, for a system that polls and must miss nothing.

Each change moves its patient to the end of the study's feed. Positions are given out under a lock
that is held until the commit, so no change can appear behind a cursor, as it could with ids or
timestamps. An item holds the advice as it is when read: a reader who is behind never meets an old
"inject".

A patient who leaves a reader's sites can no longer be named to that reader, who would keep their
last advice. So such a reader's cursor also counts the departures, and the next one ends it.
"""

import re

from sqlalchemy import select

from app.advice.current import current_advice
from app.advice.states import Advice
from app.database import Session
from app.errors import InvalidInput
from app.patients.tables import Patient
from app.planning.result import Output
from app.studies.tables import Study


class ChangedDecision(Output):
    subject_id: str
    advice: Advice
    """Replaces whatever you hold for this patient."""


class Feed(Output):
    items: list[ChangedDecision]
    next_cursor: str
    """Send this as `cursor` next time, even after an empty page."""
    has_more: bool


def changed_decisions(session: Session, study: Study, cursor: str, limit: int) -> Feed:
    sees_all = session.actor.reaches_whole(study.code)
    departures = 0 if sees_all else sum(site.departures for site in study.sites)
    parts = re.fullmatch(r"([0-9]+)(?:-([0-9]+))?", cursor)
    if parts is None or (position := int(parts[1])) > study.feed_position:
        raise InvalidInput.at(
            "cursor", "This study's feed gave out no such cursor. Leave it out to start again."
        )
    if 0 < position < study.feed_start:
        raise InvalidInput.at(
            "cursor",
            "The database was restored from a backup since this cursor was given out. Discard "
            "the advice that you hold, and leave the cursor out to start again.",
        )
    if position and int(parts[2] or 0) != departures:
        raise InvalidInput.at(
            "cursor",
            "A patient has left one of your sites since this cursor was given out. Discard the "
            "advice that you hold, and leave the cursor out to start again.",
        )
    query = (
        select(Patient)
        .where(Patient.study_id == study.id, Patient.feed_position > position)
        .order_by(Patient.feed_position)
        .limit(limit + 1)
    )
    found = session.scalars(query.execution_options(populate_existing=True)).all()
    patients = found[:limit]
    suffix = f"-{departures}" if departures else ""
    return Feed(
        items=[
            ChangedDecision(subject_id=patient.subject_id, advice=current_advice(patient))
            for patient in patients
        ],
        next_cursor=f"{patients[-1].feed_position}{suffix}" if patients else cursor,
        has_more=len(found) > limit,
    )

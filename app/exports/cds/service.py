"""A CDS Hooks `patient-view` service: the next step as a card, from our own record.

Each study is a base URL of its own, since a subject id means something only within its study.
"""

import re
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from app.advice.current import current_advice
from app.advice.publishing import refresh_if_outdated
from app.audit import trail
from app.database import Session
from app.display import patient_url
from app.errors import NotFound
from app.exports.cds.clients import ehr_of
from app.exports.cds.ehr_ids import linked_patient
from app.exports.steps import cautions
from app.patients.service import get_patient
from app.patients.tables import Patient
from app.planning.result import Output
from app.planning.wording import DISCLAIMER, short_date
from app.studies.tables import Study

SERVICE_ID = "il7-next-decision"
_LONGEST_SUMMARY = 139
_MARKDOWN_SYNTAX = re.compile(r"[\\`*_\[\]<>#|~&!@:]|^[-+]|(?<=www)\.|(?<=\d)[.)](?= )")


class CdsService(Output):
    id: str
    hook: Literal["patient-view"]
    title: str
    description: str


class CdsServices(Output):
    services: list[CdsService]


class HookContext(BaseModel):
    patient_id: Annotated[str, Field(alias="patientId", min_length=1, max_length=200)]
    """With a signed JWT, the EHR's own id, linked to a subject. With a token, the subject id."""


class HookCall(BaseModel):
    """A call of the hook. Any FHIR server, token or prefetch is ignored."""

    hook: Literal["patient-view"]
    hook_instance: Annotated[str, Field(alias="hookInstance", min_length=1, max_length=200)]
    context: HookContext


class CardSource(Output):
    label: str


class CardLink(Output):
    label: str
    url: str
    type: Literal["absolute"]


class Card(Output):
    summary: str
    detail: str
    """Markdown."""
    indicator: Literal["info", "warning"]
    source: CardSource
    links: list[CardLink]


class Cards(Output):
    cards: list[Card]
    """Empty for someone who is not in the study."""


def discover(session: Session, study: Study) -> CdsServices:
    service = CdsService(
        id=SERVICE_ID,
        hook="patient-view",
        title=f"Next IL-7 step in study {study.code}",
        description=f"The next step for a patient of the study. {DISCLAIMER}",
    )
    return CdsServices(services=[service])


def patient_view(session: Session, study: Study, call: HookCall, site: str) -> Cards:
    patient = _patient_meant(session, study, call.context.patient_id)
    if patient is None:
        return Cards(cards=[])
    refresh_if_outdated(session, patient)
    card = _card(patient, site)
    sent = {"format": "cds-hooks", "card": card.summary, "hook_instance": call.hook_instance}
    trail.record(session, "patient.exported", patient, new=sent)
    session.commit()
    return Cards(cards=[card])


def _patient_meant(session: Session, study: Study, their_id: str) -> Patient | None:
    """Find the patient. An EHR's id is never tried as a subject id: its 1017 is not our 1017."""
    if ehr := ehr_of(session.actor):
        return linked_patient(session, study, ehr, their_id)
    try:
        return get_patient(session, study, their_id)
    except NotFound:
        return None


def _card(patient: Patient, site: str) -> Card:
    advice, code = current_advice(patient), patient.study.code
    warnings = advice.warnings_with(
        patient.plan.warnings if patient.plan and advice.decision else []
    )
    simulated = " (simulated)" if patient.simulated else ""
    as_of = f" Plan as of {short_date(advice.as_of)}." if advice.as_of else ""
    paragraphs = [
        advice.detail,
        *cautions(advice, warnings),
        f"Subject {patient.subject_id}{simulated} of study {code}.{as_of}",
        DISCLAIMER,
    ]
    summary = f"IL-7: {advice.headline}"
    if len(summary) > _LONGEST_SUMMARY:
        summary = summary[: _LONGEST_SUMMARY - 1] + "…"
    page = site + patient_url(code, patient.subject_id)
    return Card(
        summary=summary,
        detail="\n\n".join(_MARKDOWN_SYNTAX.sub(r"\\\g<0>", text) for text in paragraphs),
        indicator="info" if (advice.decision or advice.order) and not warnings else "warning",
        source=CardSource(label="IL-7 Planner"),
        links=[CardLink(label="Open in IL-7 Planner", url=page, type="absolute")],
    )

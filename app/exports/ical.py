"""A plan as an iCalendar file (RFC 5545): an all-day event for each injection."""

import datetime as dt

from icalendar import Calendar, Component, Event, Journal

from app.exports import steps
from app.exports.document import PlanDocument, injection_id, stable_id
from app.exports.steps import Exported, Planned
from app.planning.result import GivenInjection
from app.planning.wording import DISCLAIMER, dose_text

_A_COPY = "A calendar is a copy. Check the planner for a newer plan before injecting."


def render_calendar(document: PlanDocument) -> bytes:
    """Write the plan's injections, and those of earlier calendars again, as given or cancelled."""
    sent: list[Planned] = [*document.proposed, *document.orders]
    events = [_ended(document, each) for each in document.ended(sent, document.schedule)]
    events += [_planned(document, injection) for injection in document.schedule]
    calendar = Calendar()
    calendar.add("prodid", "-//IL-7 Planner//Schedule//EN")
    calendar.add("version", "2.0")
    # A calendar must hold at least one component.
    for component in events or [_nothing_planned(document)]:
        calendar.add_component(component)
    return bytes(calendar.to_ical())


def _planned(document: PlanDocument, injection: Planned) -> Component:
    advice, dose = document.advice, dose_text(injection.dose, injection.dose_ug)
    status = steps.injection_status(advice, injection)
    text = [advice.headline, advice.detail, *steps.cautions(advice, document.result.warnings)]
    if status in ("advice", "ordered"):
        title = f"Inject IL-7 {dose}" + ", by the physician's order" * (status == "ordered")
        return _event(document, injection, "CONFIRMED", title, [*text, _A_COPY])
    if status == "provisional":
        title = f"Provisional, count first: IL-7 {dose}"
        return _event(document, injection, "TENTATIVE", title, [*text, _A_COPY])
    if status == "forecast":
        text = [steps.FORECAST_NOTE, f"Next step: {advice.headline}"]
        return _event(document, injection, "TENTATIVE", f"Forecast only: IL-7 {dose}", text)
    title = f"{steps.status_words(status)}, do not use: IL-7 {dose}"
    return _event(document, injection, "CANCELLED", title, text)


def _ended(document: PlanDocument, injection: Exported) -> Component:
    if isinstance(injection, GivenInjection):
        title = f"Already given: IL-7 {dose_text(injection.dose)}"
        return _event(document, injection, "CONFIRMED", title, [steps.GIVEN_NOTE])
    title = "Cancelled: IL-7 injection"
    return _event(document, injection, "CANCELLED", title, [steps.DROPPED_NOTE])


def _event(
    document: PlanDocument,
    injection: Exported,
    status: str,
    title: str,
    paragraphs: list[str],
) -> Component:
    event = Event()
    event.add("uid", str(injection_id(document, injection.cycle, injection.slot)))
    event.add("dtstart", injection.date)
    event.add("dtend", injection.date + dt.timedelta(days=1))
    event.add("status", status)
    event.add("transp", "TRANSPARENT")
    place = f"Day {injection.day}, cycle {injection.cycle}, slot {injection.slot}."
    return _described(event, document, title, [*paragraphs, place])


def _nothing_planned(document: PlanDocument) -> Component:
    note = Journal()
    note.add("uid", str(stable_id(document.plan_id, "note")))
    note.add("dtstart", document.result.as_of)
    return _described(note, document, document.advice.headline, [document.advice.detail])


def _described(
    component: Component, document: PlanDocument, title: str, paragraphs: list[str]
) -> Component:
    study = [f"Study {document.subject.study_code}."] if document.subject else []
    footer = " ".join([*study, document.provenance, DISCLAIMER])
    component.add("dtstamp", document.exported_at)
    component.add("sequence", document.revision)
    component.add("summary", f"{title} · {document.patient_name}")
    component.add("description", "\n\n".join([*paragraphs, footer]))
    return component

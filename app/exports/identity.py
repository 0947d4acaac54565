"""Names for injections that outlast a re-plan, so that other systems update and do not double."""

from uuid import NAMESPACE_URL, UUID, uuid5

from app.exports.document import PlanDocument


def stable_id(*parts: object) -> UUID:
    return uuid5(NAMESPACE_URL, ":".join(map(str, ("il7-planner", *parts))))


def injection_id(document: PlanDocument, cycle: int, slot: int) -> UUID:
    if document.subject is None:
        return stable_id(document.plan_id, cycle, slot)
    # A plan for another date must not overwrite the injections of the patient's real plans.
    series = "other-date" if document.other_date else "patient"
    return stable_id(series, document.subject.uid, cycle, slot)

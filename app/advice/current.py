"""What a patient's advice is now. The worklist, pages, API, feed and CDS card all ask here."""

from app.patients.tables import Patient
from app.plans.advice import Advice


def current_advice(patient: Patient) -> Advice:
    """Every change points the patient at a new plan as it commits, so no old one shows here."""
    if patient.hold_reason is not None:
        return Advice(
            state="on_hold",
            headline="On hold: do not inject",
            detail=patient.hold_reason,
            plan_id=patient.plan_id,
        )
    if patient.plan is None:
        return Advice(
            state="not_plannable",
            headline="No plan yet: a CD4 count is needed",
            detail="Record one CD4 count, or supply both of the patient's parameters λ and ρ.",
        )
    return patient.plan.advice()

from tests.support.records import advice, audited, client, enrol, patient, study, today, work

__all__ = ["advice", "audited", "client", "enrol", "patient", "study", "today", "work"]

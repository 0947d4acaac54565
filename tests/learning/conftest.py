from tests.support.records import audited, client, enrol, patient, study, today, work

__all__ = ["audited", "client", "enrol", "patient", "study", "today", "work"]

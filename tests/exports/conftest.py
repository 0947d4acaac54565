from tests.records.conftest import audited, client, enrol, patient, study, today, work

__all__ = ["audited", "client", "enrol", "patient", "study", "today", "work"]

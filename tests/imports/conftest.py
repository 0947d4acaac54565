import json

import pytest
from sqlalchemy import select

from app.patients.tables import Entry, Patient
from app.studies.schemas import NewStudy
from app.studies.service import create_study


class StudyUnderTest:
    """Study S1 as a program sees it through the import route, and what its record then holds."""

    def __init__(self, client, session):
        self.client, self.session = client, session

    def post(self, content, query="", **options):
        content = content.encode() if isinstance(content, str) else content
        return self.client.post(
            f"/api/v1/studies/S1/imports{query}",
            files={"file": ("results.csv", content)},
            data={"options": json.dumps(options)} if options else {},
        )

    def preview(self, content, **options):
        response = self.post(content, **options)
        assert response.status_code == 200, response.text
        return response.json()

    def commit(self, content, leave_out=False, **options):
        response = self.post(content, f"?commit=true&leave_out={leave_out}", **options)
        assert response.status_code == 200, response.text
        return response.json()

    def accept(self, content, **options):
        response = self.post(content, "?commit=true&accept_proposal=true", **options)
        assert response.status_code == 200, response.text
        return response.json()

    def entries(self):
        """(subject, date, cd4, ki67, dose) of each live count and injection."""
        columns = Patient.subject_id, Entry.date, Entry.cd4, Entry.ki67_count, Entry.dose
        rows = self.session.execute(
            select(*columns)
            .join_from(Patient, Entry)
            .where(Entry.kind != "weight", Entry.voided_at.is_(None))
        )
        return {(subject, date.isoformat(), *values) for subject, date, *values in rows}

    def patient(self, subject):
        return self.client.get(f"/api/v1/studies/S1/patients/{subject}").json()

    def undo(self, report, reason="The wrong file"):
        url = f"/api/v1/studies/S1/imports/{report['id']}/undo"
        return self.client.post(url, json={"reason": reason})

    def patients(self):
        self.session.expire_all()
        return {patient.subject_id: patient for patient in self.session.scalars(select(Patient))}


@pytest.fixture
def study(travel, client, session, actor_for):
    travel("2026-06-01")
    create_study(session, NewStudy(code="S1", name="A study"))
    return StudyUnderTest(client, session)

import io
import re
from urllib.parse import unquote

import pytest
from icalendar import Calendar
from pypdf import PdfReader

from app.jobs.plans import fail_plan
from tests.exports.plans import example, rows_of

PLAN_FILES = {
    "schedule.pdf": "application/pdf",
    "visits.pdf": "application/pdf",
    "schedule.csv": "text/csv; charset=utf-8",
    "schedule.ics": "text/calendar; charset=utf-8",
    "fhir.json": "application/fhir+json",
}
STUDY_FILES = ("schedules.csv", "drug-need.csv", "events.csv")


@pytest.fixture
def plan(patient, work):
    work()
    return f"/plans/{patient.advice['plan_id']}"


@pytest.fixture
def files(plan):
    return [f"{plan}/{name}" for name in PLAN_FILES] + [f"/studies/S1/{n}" for n in STUDY_FILES]


def pdf_text(answer):
    pages = PdfReader(io.BytesIO(answer.content)).pages
    return " ".join(" ".join(page.extract_text() for page in pages).split())


def test_a_monitor_gets_every_file_by_token_and_by_browser_and_each_is_audited(
    files, client_for, signed_in, audited
):
    media_types = [*PLAN_FILES.values(), *["text/csv; charset=utf-8"] * 3]
    for reader, prefix in (
        (client_for("monitor", ["S1"]), "/api/v1"),
        (signed_in("monitor", ["S1"]), ""),
    ):
        answers = [reader.get(prefix + path).raise_for_status() for path in files]
        assert [answer.headers["content-type"] for answer in answers] == media_types
        assert all("no-store" in answer.headers["cache-control"] for answer in answers)

    formats = [new["format"] for _, _, new, _ in audited("plan.exported")]
    assert formats == ["pdf", "visits", "csv", "ics", "fhir"] * 2
    contents = [new["content"] for _, _, new, _ in audited("study.exported")]
    assert contents == ["schedules", "drug need", "events"] * 2


def test_nothing_leaves_for_a_stranger_or_a_member_of_another_study(
    files, client, client_for, visitor, audited
):
    client.post("/api/v1/studies", json={"code": "S2", "name": "Other"})
    outsider = client_for("clinician", ["S2"])
    for path in [*files, "/studies/S1/drug-need", "/studies/S1/cds-services"]:
        assert outsider.get(f"/api/v1{path}").status_code == 404
        assert visitor.get(f"/api/v1{path}").status_code == 401
    assert audited("plan.exported") + audited("study.exported") == []


def test_the_page_the_api_and_every_file_give_the_same_date_and_dose(plan, client, signed_in):
    url = f"/api/v1{plan}"
    decision = client.get(url).json()["result"]["next_decision"]
    row = rows_of(client.get(f"{url}/schedule.csv").content)[0]
    study_row = rows_of(client.get("/api/v1/studies/S1/schedules.csv").content)[0]
    event = Calendar.from_ical(client.get(f"{url}/schedule.ics").content).events[0]
    request = client.get(f"{url}/fhir.json").json()["entry"][2]["resource"]
    dosage = request["dosageInstruction"][0]

    sentence = "Inject 20 µg/kg (1,400 µg) on Mon 4 Jan 2027"
    assert decision["summary"] == sentence
    assert sentence in re.sub("<.*?>", "", signed_in("clinician", ["S1"]).get(plan).text)
    assert sentence in pdf_text(client.get(f"{url}/schedule.pdf"))
    assert sentence in event["description"]
    dates = {decision["date"], row["date"], study_row["date"], str(event.start)}
    assert dates == set(dosage["timing"]["event"]) == {"2027-01-04"}
    totals = {decision["dose_ug"], float(row["dose_ug"]), float(study_row["dose_ug"])}
    assert totals == {dosage["doseAndRate"][1]["doseQuantity"]["value"]} == {1400}


def test_a_change_to_the_record_marks_the_old_report_and_its_file_name(plan, patient, client):
    patient.sign("accepted").raise_for_status()
    patient.post("measurements", date="2027-01-04", cd4=210)
    answer = client.get(f"/api/v1{plan}/schedule.pdf")

    assert 'filename="il7-001-2027-01-04-superseded.pdf"' in answer.headers["content-disposition"]
    assert "Superseded: do not follow this plan" in pdf_text(answer)
    assert "Accepted by" in pdf_text(answer)
    assert "Inject 20" not in pdf_text(answer)


def advised_in(client, plan):
    """Which of the exports give an injection as something to do."""

    def get(path):
        return client.get(f"/api/v1{path}").raise_for_status()

    call = {"hook": "patient-view", "hookInstance": "1", "context": {"patientId": "001"}}
    card = client.post("/api/v1/studies/S1/cds-services/il7-next-decision", json=call).text
    signs = {
        "report": re.search("Inject |Advice|Provisional", pdf_text(get(f"{plan}/schedule.pdf"))),
        "visits": "njection" in pdf_text(get(f"{plan}/visits.pdf")),
        "csv": ",advice," in get(f"{plan}/schedule.csv").text,
        "study csv": ",advice," in get("/studies/S1/schedules.csv").text,
        "calendar": re.search("CONFIRMED|TENTATIVE", get(f"{plan}/schedule.ics").text),
        "fhir": re.search('"(active|draft)"', get(f"{plan}/fhir.json").text),
        "card": "µg" in card,
    }
    return [name for name, is_there in signs.items() if is_there]


@pytest.mark.parametrize("stop", ["hold", "override", "query", "death"])
def test_whatever_stops_a_patient_stops_every_export(stop, plan, patient, client, work):
    assert len(advised_in(client, plan)) == 7
    died = {"status": "died", "reason": "Sepsis"}
    {
        "hold": patient.hold,
        "override": lambda: patient.sign("overridden", "Anaphylaxis"),
        "query": lambda: patient.put({"weight_kg": 154}),
        "death": lambda: client.put(f"{patient.url}/participation", json=died),
    }[stop]().raise_for_status()
    work()

    assert advised_in(client, plan) == []
    if newest := patient.advice["plan_id"]:
        assert advised_in(client, f"/plans/{newest}") == []
    if stop in ("hold", "death"):
        assert client.get("/api/v1/studies/S1/drug-need").json()["patients"] == 0


def test_the_paper_size_is_a_choice_of_two(plan, client):
    url = f"/api/v1{plan}/schedule.pdf"
    letter = PdfReader(io.BytesIO(client.get(url, params={"paper": "letter"}).content))
    assert letter.pages[0].mediabox.width == 612
    assert client.get(url, params={"paper": "a3"}).json()["errors"][0]["field"] == "paper"


def test_a_plan_that_is_not_done_says_so(patient, client, session):
    plan_id = patient.advice["plan_id"]
    for name in PLAN_FILES:
        answer = client.get(f"/api/v1/plans/{plan_id}/{name}")
        assert (answer.status_code, "still queued" in answer.json()["detail"]) == (409, True)
    fail_plan(session, plan_id, "Out of memory.")
    assert "Out of memory." in client.get(f"/api/v1/plans/{plan_id}/schedule.pdf").json()["detail"]


def test_a_label_names_the_file_but_cannot_break_the_header_or_the_path(client, work):
    request = example("a") | {"label": '../"患者"; \u202ex=1', "simulation": {"runs": 0}}
    url = client.post("/api/v1/plans", json=request).headers["location"]
    work()
    header = client.get(f"{url}/schedule.ics").headers["content-disposition"]
    kind, plain, encoded = header.split("; ")

    assert (kind, plain) == ("attachment", 'filename="il7-..-__-x_1-2027-01-04.ics"')
    assert unquote(encoded) == "filename*=UTF-8''il7-..-患者-x=1-2027-01-04.ics"

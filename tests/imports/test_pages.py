"""The import pages, by the requests that a browser makes."""

import csv
import html
import io
import json
import re

import pytest
from sqlalchemy import select

from app.imports import service
from app.imports.blank_files import BLANK_FILES
from app.imports.tables import Import, Upload
from app.jobs.plans import fail_plan, waiting_plans

IMPORTS = "/studies/S1/imports"
GOOD = "subject,date,cd4\n<b>A,2026-03-02,340\n"


@pytest.fixture
def person(study, signed_in):
    return signed_in("clinician", ["S1"])


def upload(person, table):
    return person.post(IMPORTS, files={"file": ("lab.csv", table.encode())})


def answer_labelled(page, label):
    """The form data of the radio button or option with this label."""
    radio = re.search(rf'name="(answer-[^"]+)" value="([^"]+)"> {re.escape(label)}', page.text)
    if radio:
        return {radio[1]: html.unescape(radio[2])}
    option = re.search(rf'<option value="([^"]+)">{re.escape(label)}<', page.text)
    return {"answer-0": html.unescape(option[1])}


def test_a_file_is_previewed_then_committed_and_its_plans_are_followed(study, person):
    preview = upload(person, GOOD)
    assert "CD4 340 cells/µL" in preview.text
    assert "&lt;b&gt;A" in preview.text
    assert not study.patients()

    done = person.post(f"{preview.url}/commit")
    assert study.entries() == {("<b>A", "2026-03-02", 340, None, None)}
    assert "1 still waiting" in done.text
    assert study.session.scalar(select(Upload)) is None

    [(plan_id, _)] = waiting_plans(study.session, 10)
    fail_plan(study.session, plan_id, "No worker here.")
    assert "data-refresh" not in person.get(done.url).text
    assert done.url.path in person.get(IMPORTS).text


def test_a_second_click_on_import_shows_the_same_report(study, person):
    url = f"{upload(person, GOOD).url}/commit"
    assert person.post(url).url == person.post(url).url
    assert len(study.session.scalars(select(Import)).all()) == 1


def test_questions_and_settings_are_answered_on_the_page(study, person):
    page = upload(person, "subject,date,cd4\nA,03/04/2026,0.35")
    assert "/commit" not in page.text
    page = person.post(f"{page.url}/answers", data=answer_labelled(page, "3 Apr 2026"))
    assert "looks like a count in 10^9/L" in page.text
    page = person.post(f"{page.url}/answers", data=answer_labelled(page, "10^9/L"))
    person.post(f"{page.url}/commit")
    assert study.entries() == {("A", "2026-04-03", 350, None, None)}


def test_the_page_shows_the_files_rows_under_their_meanings_and_one_click_confirms(study, person):
    page = upload(person, "Trial ID,Collected,Name,CD4\nUK-1,2026-03-02,<i>Doe,340")
    chosen = re.findall(r'aria-label="Meaning of ([^"]+)">\s*<option value="">([^<]+)', page.text)
    assert [meaning for _, meaning in chosen] == [
        "Subject id",
        "Date of the count",
        "Not used",
        "CD4 count",
    ]
    assert page.text.count("Check this") == 1
    assert "&lt;i&gt;Doe" in page.text
    person.post(f"{page.url}/commit")
    assert study.entries() == {("UK-1", "2026-03-02", 340, None, None)}
    assert "Doe" not in str(study.session.scalar(select(Import.report)))


def test_a_changed_meaning_is_previewed_before_anything_is_stored(study, person):
    page = upload(person, "subject,date,cd4,kilos\nA,2026-03-02,340,71")
    changed = {"answer-column-0-3": json.dumps({"columns": {"kilos": "weight"}})}
    assert "weight 71 kg" in person.post(f"{page.url}/commit", data=changed).text
    assert not study.patients()


def test_refused_rows_are_left_out_only_on_request_and_stay_listed(study, person):
    preview = upload(person, GOOD + "B,2026-03,350")
    assert "Row 3, column date" in preview.text
    assert person.post(f"{preview.url}/commit").status_code == 422
    assert not study.patients()
    listed = person.get(f"{preview.url}/rows.csv").content

    done = person.post(f"{preview.url}/commit", data={"leave_out": "yes"})
    assert set(study.patients()) == {"<b>A"}
    assert person.get(f"{done.url}/rows.csv").content == listed
    [row] = csv.DictReader(io.StringIO(listed.decode("utf-8-sig")))
    assert (row["row"], row["column"], row["outcome"]) == ("3", "date", "refused")


@pytest.mark.parametrize(
    ("table", "cause"), [("", "empty"), ("USUBJID,LBTESTCD\nA,CD4", "no column LBDTC")]
)
def test_an_unreadable_file_is_refused_beside_the_field(person, table, cause):
    page = upload(person, table)
    assert page.status_code == 422
    assert cause in page.text


def test_a_form_sent_without_a_file_asks_for_one(person):
    assert "Choose a file." in person.post(IMPORTS, files={"file": ("", b"")}).text


def test_an_upload_is_its_owners_alone_until_discarded(study, person, signed_in):
    url = upload(person, GOOD).url
    assert signed_in("clinician", ["S1"]).get(url).status_code == 404
    person.post(f"{url}/discard")
    assert person.get(url).status_code == 404


def test_an_upload_is_deleted_after_a_day(study, person, travel):
    upload(person, GOOD)
    travel(hours=23)
    service.discard_expired(study.session)
    assert study.session.scalar(select(Upload.id))
    travel(hours=2)
    service.discard_expired(study.session)
    assert study.session.scalar(select(Upload.id)) is None


def test_a_monitor_reads_past_imports_but_cannot_upload(study, signed_in):
    report = study.commit(GOOD)
    monitor = signed_in("monitor", ["S1"])
    assert 'type="file"' not in monitor.get(IMPORTS).text
    assert report["summary"] in monitor.get(f"{IMPORTS}/{report['id']}").text
    assert upload(monitor, GOOD).status_code == 403


def test_an_import_is_not_found_under_another_study(study):
    report = study.commit(GOOD)
    study.client.post("/api/v1/studies", json={"code": "S2", "name": "Another"})
    assert study.client.get(f"/studies/S2/imports/{report['id']}").status_code == 404


@pytest.mark.parametrize("name", BLANK_FILES)
def test_a_template_filled_in_as_shown_imports_with_nothing_assumed(study, person, name):
    blank = person.get(f"{IMPORTS}/templates/{name}.csv").text
    report = study.commit(blank + ",".join(BLANK_FILES[name].example))
    assert report["new_patients"] == 1
    assert not report["notes"] + report["notices"]


def test_values_and_day_0_are_answered_on_the_page_and_the_patient_is_drawn(study, person):
    page = upload(person, "ID,TIME,AMT,DV,Podano\n1,0,20,300,tak\n1,7,20,520,nie")
    options = re.findall(r'<option value="([^"]+)">', page.text)
    answers = ({"values": {"Podano": each}} for each in ({"tak": "use"}, {"nie": "skip_dose"}))
    data = {f"answer-0-item-{n}": json.dumps(each) for n, each in enumerate(answers)}
    assert set(data.values()) <= set(map(html.unescape, options))
    page = person.post(f"{page.url}/answers", data=data)
    url = f"{page.url}/answers"
    assert "could be" in person.post(url, data={"day_zero": "2/3/2026"}).text
    page = person.post(url, data={"day_zero": "2 Mar 2026"})
    assert "1: 2 counts, 1 injection, from 2 Mar 2026 to 9 Mar 2026" in page.text


def test_an_import_is_undone_on_its_page_with_a_reason(study, person):
    url = f"{IMPORTS}/{study.commit(GOOD)['id']}/undo"
    assert person.post(url).status_code == 422
    assert study.entries()
    assert "Wrong site" in person.post(url, data={"reason": "Wrong site"}).text
    assert not study.entries()
    assert "Undone" in person.get(IMPORTS).text

import csv
import io

import pytest

from app.exports.files import csv_bytes
from app.exports.schedules import render_csv
from tests.exports.plans import NOT_ADVICE, PLAN_ID, SUBJECT, document, provisional, rows_of


def test_a_schedule_has_a_row_for_each_injection_and_only_the_first_is_advice():
    plan = document("b", subject=SUBJECT)
    rows = rows_of(render_csv(plan))

    assert [row["date"] for row in rows] == [str(row.date) for row in plan.result.schedule]
    assert [row["status"] for row in rows] == ["advice"] + ["forecast"] * 6
    assert rows[0] == {
        "day": "1",
        "date": "2027-01-04",
        "cycle": "1",
        "slot": "1",
        "dose_ug_per_kg": "20",
        "dose_ug": "1400",
        "predicted_cd4": "195",
        "status": "advice",
        "label": "001017",
        "as_of": "2027-01-04",
        "plan_id": PLAN_ID,
        "count_first": "",
    }


def test_a_provisional_dose_carries_the_date_of_its_count():
    rows = rows_of(render_csv(provisional()))
    assert [row["count_first"] for row in rows] == ["2027-01-04"] + [""] * 6


@pytest.mark.parametrize("state", NOT_ADVICE)
def test_every_row_of_a_plan_that_is_not_advice_says_why(state):
    assert {row["status"] for row in rows_of(render_csv(document("b", state=state)))} == {state}


def test_without_a_weight_the_total_dose_is_blank():
    assert {row["dose_ug"] for row in rows_of(render_csv(document("no_weight")))} == {""}


@pytest.mark.parametrize("text", ["<b>", "#set page()", 'a "b", c', "A-1", "مريض", "患者", "😀"])
def test_harmless_text_is_unchanged(text):
    assert rows_of(csv_bytes(["text"], [[text]])) == [{"text": text}]


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", "＝1"])
def test_a_formula_is_marked_as_text(text):
    assert rows_of(csv_bytes(["text"], [[text]])) == [{"text": f"'{text}"}]


def test_no_formula_appears_when_a_spreadsheet_splits_at_semicolons():
    content = csv_bytes(["n", "text"], [[1, "a;=1+1;b"]]).decode()
    cells = [cell for row in csv.reader(io.StringIO(content), delimiter=";") for cell in row]
    assert "'=1+1" in cells


def test_numbers_stay_numbers():
    assert csv_bytes(["a", "b", "c"], [[-1, 1234567.5, 20.0]]) == b"a,b,c\r\n-1,1234567.5,20\r\n"


def test_other_scripts_get_the_mark_that_excel_needs():
    assert csv_bytes(["text"], [["é"]]).startswith(b"\xef\xbb\xbf")

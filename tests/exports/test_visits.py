import dataclasses
import datetime as dt
import io

import pytest
from pypdf import PdfReader

from app.exports.visits import render_visits, visits
from app.planning.result import NextStep
from app.planning.wording import DISCLAIMER
from tests.exports.plans import (
    NOT_ADVICE,
    SUBJECT,
    at_the_limits,
    document,
    provisional,
    settled,
    with_result,
)


def lines(plan):
    return [(visit.when, visit.precision, visit.purpose) for visit in visits(plan)]


def only_page(plan, paper="a4"):
    (page,) = PdfReader(io.BytesIO(render_visits(plan, paper))).pages
    return " ".join(page.extract_text().split())


def test_dates_grow_vaguer_with_distance():
    assert lines(settled())[:3] == [
        ("Monday 4 January 2027", "planned", "Blood test, then an injection"),
        ("Monday 11 January 2027", "likely", "Injection, if you need it"),
        ("Around March 2027", "month", "Perhaps 2 injections, a week or two apart"),
    ]


def test_a_provisional_injection_is_not_promised():
    assert lines(provisional())[0][1:] == ("planned", "Blood test, and perhaps an injection")


def test_a_next_step_that_is_far_off_has_only_its_week():
    early = dataclasses.replace(settled(), today=dt.date(2026, 11, 1))
    assert lines(early)[0][:2] == ("Around the week of 4 January 2027", "week")
    assert not any(visit.has_day for visit in visits(early))


def test_a_skipped_slot_promises_no_injection():
    first = lines(settled("skip"))[0]
    assert first == ("Monday 11 January 2027", "planned", "Blood test")


@pytest.mark.parametrize("state", NOT_ADVICE)
def test_without_advice_there_is_nothing_to_follow(state):
    assert visits(document("b", state=state)) == []


def test_a_count_that_advice_waits_for_is_the_only_visit():
    step = NextStep(action="count", date=dt.date(2027, 1, 5), summary="Repeat", withholds=True)
    waiting = with_result(document(), next_step=step)
    assert lines(waiting) == [("Tuesday 5 January 2027", "planned", "Blood test")]


def test_the_page_of_a_stopped_patient_gives_no_reason():
    page = only_page(document("b", state="overridden"))
    assert "No visit is planned" in page
    assert "Because" not in page


@pytest.mark.parametrize("paper", ["a4", "letter"])
def test_it_is_one_page_with_no_dose(paper):
    page = only_page(settled(subject=SUBJECT), paper)
    assert all(words in page for words in ("Subject 001017", "Monday 4 January 2027", DISCLAIMER))
    assert "µg" not in page
    assert "Your visits" in only_page(settled(label="W" * 200), paper)
    assert "Your visits" in only_page(at_the_limits(), paper)

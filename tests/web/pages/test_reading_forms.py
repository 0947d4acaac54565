"""From typed text to requests and back, with no server."""

import datetime as dt
import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app import display
from app.errors import InvalidInput
from app.planning import wording
from app.planning.request import PlanRequest, StudySettings
from app.web.forms import plans as plan_forms
from app.web.forms import studies as study_forms
from app.web.forms.state import Form

TODAY = dt.date(2027, 1, 4)
EXAMPLES = Path(__file__).parents[3] / "examples"


def retyped(form, changes):
    typed = {name: form.texts(name) for name in form.names()} | changes
    lists = {name: [value] if isinstance(value, str) else value for name, value in typed.items()}
    return Form((name, value) for name, values in lists.items() for value in values)


def read_plan(changes):
    return plan_forms.read_plan_request(retyped(plan_forms.new_plan_form(TODAY, "a"), changes))


def faults(changes):
    form = Form()
    with pytest.raises(InvalidInput) as refusal:
        read_plan(changes)
    form.blame(refusal.value.errors)
    return form.errors


@pytest.mark.parametrize("example", ["a", "b"])
def test_the_example_patients_are_those_of_the_example_files(example):
    published = json.loads((EXAMPLES / f"patient-{example}.json").read_text())
    form = plan_forms.new_plan_form(TODAY, example)
    assert plan_forms.read_plan_request(form) == PlanRequest.model_validate(published)


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        ("parameters.rho", "0,35", 0.35),
        ("parameters.rho", "1,250", 1.25),
        ("parameters.lambda", "2.125", 2.125),
        ("protocol.threshold", "1,250", 1250),
        ("protocol.threshold", "1.250", 1250),
        ("protocol.threshold", "450,5", 450.5),
        ("protocol.horizon_days", " 1 461 ", 1461),
        ("protocol.horizon_days", "24 months", 730),
        ("protocol.horizon_days", "48Months", 1461),
        ("protocol.horizon_days", "1,5 years", 547),
        ("protocol.horizon_days", "1.5 years", 547),
        ("protocol.min_cycle_gap_days", "10 weeks", 70),
        ("protocol.min_cycle_gap_days", "28", 28),
        ("protocol.doses", ["7,5", "20", ""], [7.5, 20]),
        ("weight_kg", "154 lb", 69.85),
        ("weight_kg", "", None),
        ("start_date", "13/04/2027", dt.date(2027, 4, 13)),
    ],
)
def test_numbers_and_dates_are_read_as_they_were_meant(name, typed, meant):
    value = read_plan({name: typed}).model_dump()
    for key in name.split("."):
        value = value[key]
    assert value == meant


@pytest.mark.parametrize(
    ("name", "typed", "says"),
    [
        ("parameters.lambda", "", "required"),
        ("parameters.lambda", "NaN", "not a number"),
        ("parameters.rho", "1e999", "not a number"),
        ("parameters.mu_r", "0.01", "no resting equilibrium"),
        ("parameters.beta", ["0.9", "", "0.2"], "without a gap"),
        ("initial.proliferating", "", "required"),
        ("protocol.horizon_days", "2000", "between 28 and 1,461 days"),
        ("protocol.horizon_days", "365.5", "whole number"),
        ("protocol.horizon_days", "36", "36 days, 36 weeks or 36 months"),
        ("protocol.horizon_days", "2 mois", "a number and its unit"),
        ("holidays", "XX", "from the list"),
        ("protocol.threshold", "", "required"),
        ("protocol.doses", ["1,400"], "total in µg"),
        ("protocol.doses", ["10", "10"], "each dose once"),
        ("objective.days_per_injection", "1,250", "could be 1.25 or 1250"),
        ("start_date", "03/04/2027", "could be 3 Apr 2027 or 4 Mar 2027"),
        ("start_date", "2027-03", "only part of a date"),
    ],
)
def test_a_wrong_entry_is_blamed_on_its_own_field(name, typed, says):
    found = faults({name: typed})
    assert list(found) == [name]
    assert says in found[name]


def test_a_plan_outside_a_study_takes_a_region_s_holidays_as_closed_dates():
    closed = read_plan(
        {"holidays": "FR", "protocol.closed_dates": "2 Aug 2027"}
    ).protocol.closed_dates
    assert {dt.date(2027, 7, 14), dt.date(2027, 8, 2)} <= set(closed)


def test_unreadable_and_out_of_range_entries_are_reported_together():
    changes = {"weight_kg": "heavy", "protocol.min_cycle_gap_days": "7"}
    assert set(faults(changes)) == set(changes)


def test_an_error_in_one_of_several_boxes_shows_beside_their_field():
    form = Form()
    form.errors = faults({"parameters.beta": ["0.9", "7"]})
    assert "between 0.001 and 2" in form.place("parameters.beta", "Effects")
    assert list(form.errors) == ["parameters.beta"]


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    production=st.floats(0.01, 100),
    threshold=st.integers(100_000, 1_500_000).map(lambda n: n / 1000),
    trade_off=st.integers(100, 10_000_000).map(lambda n: n / 1000),
    days=st.integers(28, 1461),
    dose=st.integers(1, 60_000).map(lambda n: n / 1000),
)
def test_a_copied_plan_has_the_very_same_numbers(production, threshold, trade_off, days, dose):
    request = PlanRequest.model_validate(
        {
            "parameters": {"lambda": production, "rho": 2},
            "protocol": {"threshold": threshold, "doses": [dose], "horizon_days": days},
            "objective": {"days_per_injection": trade_off},
        }
    ).dated(TODAY)
    assert (
        plan_forms.read_plan_request(plan_forms.copied_plan_form(request)).dated(TODAY) == request
    )


@pytest.mark.parametrize(
    "more",
    [
        {"history": {"injections": [{"date": "2027-01-01", "dose": 20}]}},
        {"population": {"pi": 0.04}},
        {"parameters": {}, "history": {"measurements": [{"date": "2027-01-01", "cd4": 300}]}},
    ],
)
def test_a_plan_that_holds_more_than_the_form_cannot_be_copied(more):
    request = PlanRequest.model_validate({"parameters": {"lambda": 2, "rho": 2}} | more)
    assert plan_forms.copied_plan_form(request.dated(TODAY)) is None


@pytest.mark.parametrize(("typed", "share"), [("10", 0.1), ("7 %", 0.07), ("2,5", 0.025)])
def test_the_risk_that_starts_a_cycle_is_typed_in_percent(typed, share):
    named = {"code": "A", "name": "A", "timezone": "UTC", "protocol.start_risk": typed}
    study = study_forms.read_new_study(retyped(study_forms.study_form(StudySettings()), named))
    assert study.protocol.start_risk == share


def test_a_share_typed_where_a_percentage_is_asked_for_is_refused():
    with pytest.raises(InvalidInput, match=r"start_risk: Must be between 1 and 99%"):
        study_forms.read_new_study(Form({"protocol.start_risk": "0.1"}))


@pytest.mark.parametrize(
    ("days", "words"),
    [(0, "today"), (1, "tomorrow"), (-1, "yesterday"), (20, "in 20 days"), (-36, "5 weeks ago")],
)
def test_a_date_is_placed_from_today(days, words):
    assert display.from_today(TODAY + dt.timedelta(days=days), TODAY) == words


def test_no_figure_claims_more_certainty_than_it_has():
    assert list(map(wording.agreement_text, (0, 0.62, 1))) == ["under 5%", "about 60%", "over 95%"]

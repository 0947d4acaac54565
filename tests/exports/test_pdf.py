import dataclasses
import datetime as dt
import io
import re
import subprocess
import sys
import time

import pytest
from pypdf import PdfReader

from app.advice.current import order_of
from app.advice.facts import Facts
from app.advice.states import advice_from
from app.exports.document import PlanDocument
from app.exports.pdf import chart, render_pdf
from app.exports.visits import render_visits
from app.planning.request import Injection
from app.planning.wording import DISCLAIMER, dose_text, long_date, short_date
from app.plans.schemas import SignOff
from tests.exports.plans import (
    NOT_ADVICE,
    NOW,
    PLAN_ID,
    SUBJECT,
    WITHHELD,
    at_the_limits,
    document,
    provisional,
    settled,
    with_result,
)


def opened(plan, paper="a4"):
    return PdfReader(io.BytesIO(render_pdf(plan, paper)))


def pages(plan, paper="a4"):
    return [" ".join(page.extract_text().split()) for page in opened(plan, paper).pages]


def text(plan):
    return " ".join(pages(plan))


def test_the_first_page_has_the_decision_its_grounds_the_schedule_and_a_line_to_sign():
    plan = document("b")
    decision, first = plan.result.next_decision, pages(plan)[0]

    assert "Inject 20 µg/kg (1,400 µg) on Mon 4 Jan 2027" in first
    assert first.index(decision.summary) < first.index(decision.reason) < first.index("Schedule")
    assert f"a {decision.firmness.level} decision" in first
    assert plan.result.slot_rule.summary in first
    assert "not valid after 4 Jan 2027" in first
    assert "Requested by clinician on 4 Jan 2027, 09:30 UTC" in first
    assert "Signature" in first
    for injection in plan.result.schedule:
        place = f"{long_date(injection.date)} {injection.day} {injection.cycle} {injection.slot}"
        assert f"{place} {dose_text(injection.dose, injection.dose_ug)}" in first


def test_only_the_next_injection_is_advice():
    statuses = re.findall(r"cells/µL (Advice|Forecast)", text(document("b")))
    assert statuses == ["Advice"] + ["Forecast"] * 6


def test_after_a_skip_no_injection_is_advice():
    printed = text(document("skip"))
    assert "Skip the injection on Mon 11 Jan 2027" in printed
    assert set(re.findall(r"cells/µL (Advice|Forecast)", printed)) == {"Forecast"}


def test_a_provisional_dose_stands_beneath_its_count():
    first = pages(provisional())[0]
    places = [first.index(words) for words in ("Take a count first", "PROVISIONAL", "Inject 20")]
    assert places == sorted(places)
    assert not re.search(r"Firm\.|firm decision", first)
    assert set(re.findall(r"cells/µL (Advice|Provisional)", first)) == {"Provisional"}


@pytest.mark.parametrize(
    ("figures", "row"),
    [
        ((1.26, -12.4, 0.04), "Injections Days below 500 Visits 10 µg/kg +1.3 −12 same"),
        ((None, None, None), "Burden 10 µg/kg +0.25"),
    ],
)
def test_another_choice_is_shown_by_what_it_changes(figures, row):
    plan = document("b")
    names = ("extra_injections", "extra_days_below", "extra_visits", "extra_cost")
    changes = dict(zip(names, (*figures, 0.25), strict=True))
    decision = plan.result.next_decision
    parts = {"options": decision.options, "alternatives": decision.alternatives}
    decision = decision.model_copy(
        update={name: [o.model_copy(update=changes) for o in part] for name, part in parts.items()}
    )
    assert f"Instead {row}" in pages(with_result(plan, next_decision=decision))[0]


def test_the_extended_model_is_named_with_its_fit_its_limits_and_its_weights():
    plan = document("extended")
    printed = text(plan)

    assert "Extended, fitted to 128 patients" in printed
    assert all(parameter.label in printed for parameter in plan.result.parameters)
    for row in ("Dose cap 10 µg/kg", "At most 3 cycles in any 12", "Burden of one visit 0.1"):
        assert row in printed
    assert "U+" not in printed


def test_the_details_give_one_verdict_one_burden_and_where_inputs_came_from():
    plan = document("b")
    printed = text(plan)

    assert printed.count(plan.result.next_decision.firmness.summary) == 1
    assert printed.count(f"{plan.result.expected_cost:.2f}") == 1
    assert "Full cycles at quarterly visits" in printed
    assert "Division rate a day 1.1 supplied 1.5 assumed" in printed
    assert "0.0536 population 0.0536 calibrated" in printed
    assert "Weight 70 kg supplied" in printed
    assert "Threshold 500 cells/µL default" in printed
    assert plan.result.assumptions in printed


@pytest.mark.parametrize(("paper", "size"), [("a4", (595, 842)), ("letter", (612, 792))])
@pytest.mark.parametrize("name", ["b", "two_years"])
def test_a_plan_fits_two_pages_that_each_say_what_they_are(name, paper, size):
    plan = document(name, subject=SUBJECT)
    box = opened(plan, paper).pages[0].mediabox
    printed = pages(plan, paper)

    assert (round(box.width), round(box.height)) == size
    assert len(printed) <= 2
    for page in printed:
        assert DISCLAIMER in page
        assert "Subject 001017" in page
        assert PLAN_ID in page
        assert f"solver version {plan.result.method.solver_version}" in page


def test_a_followed_patient_has_every_count_and_injection_beside_the_fit():
    plan = document("two_years", subject=SUBJECT)
    printed, counts = text(plan), plan.result.fit.counts

    assert len(counts) == 30
    for count in counts:
        row = rf"{short_date(count.date)} \d+ {count.cd4:,.0f} {count.p05:,.0f}–{count.p95:,.0f}"
        flag = re.search(rf"\b{row}( LL| HH| L| H)?\b", printed)[1]
        assert (flag == " LL") == (count.cd4 == 90)
        assert (flag is None) == (count.p05 <= count.cd4 <= count.p95)
    assert "9 Jun 2025 2 / 2 15 µg/kg *" in printed
    assert "End of the plan 2 Mar 2027" in printed
    assert "Length of the plan 24 months (730 days) study" in printed
    assert printed.count("estimated") >= 2
    assert plan.result.warnings
    assert all(warning.message in printed for warning in plan.result.warnings)


def test_a_plan_at_the_limits_says_what_it_leaves_out():
    plan = at_the_limits()
    printed = pages(plan)
    whole, last = " ".join(printed), short_date(plan.result.schedule[-1].date)

    assert len(printed) <= 3
    assert f"The first 14 of 150 injections; the last is on {last}." in whole
    assert "The latest 36 of 1,850 counts" in whole
    assert "Of the earlier ones, 1,814 lay far outside" in whole
    assert "The latest 18 of 150 injections. Of the earlier ones, 132 departed" in whole


@pytest.mark.parametrize("state", NOT_ADVICE)
def test_a_plan_that_is_not_advice_says_so_on_every_page_and_cannot_be_signed(state):
    printed = pages(document("b", state=state))

    assert all("NOT CURRENT ADVICE" in page for page in printed)
    assert "Do not follow this" in printed[0]
    assert not re.search("Inject |inject |Advice|Advised|Recommended|Signature", " ".join(printed))
    assert ("1,400 µg" in printed[0]) == (state not in WITHHELD)


def test_an_unsaved_plan_is_not_advice_on_hold_or_once_its_date_has_passed():
    plan = document("b")
    late = PlanDocument.unsaved(plan.request, plan.result, NOW + dt.timedelta(days=3))

    assert "ON HOLD: NOT CURRENT ADVICE" in text(document("held"))
    assert "OUT OF DATE: NOT CURRENT ADVICE" in text(late)


def test_a_sign_off_is_printed_with_its_reason():
    plan = document("b")
    sign_off = SignOff(verdict="accepted", by="admin", at=NOW, reason="*Seen* <today>")
    signed = dataclasses.replace(plan, advice=plan.advice.model_copy(update={"sign_off": sign_off}))
    assert "Accepted by admin on 4 Jan 2027, 09:30 UTC. Reason: *Seen* <today>" in text(signed)


def test_without_a_weight_no_total_dose_is_printed():
    printed = text(document("no_weight"))
    assert "Inject 20 µg/kg on Mon 4 Jan 2027" in printed
    assert "µg)" not in printed


def test_a_plan_past_its_horizon_has_no_schedule():
    assert "No injection is planned." in text(document("ended"))


def test_a_long_label_with_no_spaces_stays_on_the_page():
    lefts = []

    def note(words, matrix, *_):
        if "W" in words:
            lefts.append(matrix[4])

    page = opened(document("no_weight", label="W" * 200)).pages[0]
    lines = page.extract_text(visitor_text=note).splitlines()
    assert max(line.count("W") for line in lines) < 60
    assert max(lefts) < page.mediabox.width


def test_the_file_is_archival_with_a_vector_chart():
    reader = opened(document("b"))
    assert b"<pdfaid:part>2</pdfaid:part>" in reader.xmp_metadata.stream.get_data()
    assert not any(page.images for page in reader.pages)
    assert reader.pages[0].get_contents().get_data().count(b" l") > 700


def test_the_chart_puts_every_point_where_its_axes_say():
    plan = document("two_years")
    drawn, wild = chart(plan), next(c for c in plan.result.fit.counts if c.outlier)
    (left, first), *_, (right, last) = drawn["date_ticks"]
    first, last = (dt.date(*time.strptime(tick, "%d %b %Y")[:3]) for tick in (first, last))
    top = int(drawn["count_ticks"][-1][1].replace(",", ""))

    def x(date):
        return pytest.approx(left + (right - left) * ((date - first) / (last - first)), abs=1e-4)

    assert drawn["threshold"]["at"] * top == pytest.approx(500)
    assert drawn["outliers"] == [(x(wild.date), pytest.approx(90 / top, abs=1e-4))]
    assert drawn["advised"] + drawn["later"] == [x(row.date) for row in plan.result.schedule]
    course = [count / top for count in plan.result.trajectory.full_response]
    assert [y for _, y in drawn["forecast"]["median"]] == pytest.approx(course, abs=1e-4)
    assert drawn["given"] == [x(injection.date) for injection in plan.result.given]
    points = drawn["past"]["outline"] + drawn["forecast"]["outline"] + drawn["counts"]
    assert all(0 <= value <= 1 for point in points for value in point)


def test_the_report_needs_no_web_framework_or_database():
    code = "import sys, app.exports.pdf; print({'fastapi', 'sqlalchemy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_the_signed_page_states_what_the_dose_rests_on():
    plan, check = settled("two_years"), "The viral load is suppressed"
    request = plan.request.model_copy(update={"max_dose": 20, "weight_kg": 71.5})
    advice = plan.advice.model_copy(update={"checks": [check]})
    last = max(request.history.measurements, key=lambda count: count.date)

    checked = dataclasses.replace(plan, request=request, advice=advice)
    [page] = [page for page in pages(checked) if "Signature" in page]

    assert f"{last.cd4:,.0f} cells/µL, {short_date(last.date)} 71.5 kg 20 µg/kg" in page
    assert (check in page, advice.headline in page) == (True, True)


def test_an_order_is_the_only_injection_in_the_report():
    plan = document()
    order = Injection(date=plan.result.as_of + dt.timedelta(3), dose=10)
    signed = SignOff(verdict="overridden", by="Ng", at=plan.exported_at, reason="Rash", order=order)
    facts = Facts(plan.today, order=order_of(signed, plan.request), sign_off=signed)

    first = pages(dataclasses.replace(plan, advice=advice_from(facts)))[0]

    assert f"on {long_date(order.date)}, by the physician's order" in first
    assert ("Ordered by Ng" in first, "Signature" in first, "Forecast" in first) == (
        True,
        True,
        False,
    )


def test_the_seed_is_in_the_report_but_not_in_the_patients_calendar():
    handout = PdfReader(io.BytesIO(render_visits(document()))).pages[0].extract_text()
    assert ("Seed" in text(document()), "Seed" in handout) == (True, False)

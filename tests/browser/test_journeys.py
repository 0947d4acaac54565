"""What a clinician does, in a real browser, against a real server and worker."""

import datetime as dt
import io

import icalendar
import pypdf
import pytest
from playwright.sync_api import expect

from app.planning.wording import dose_text, long_date, short_date
from tests.browser.chromium import WIDTHS
from tests.browser.clinic import HOSTILE, PATIENT_A, Clinic, days_ago


def download(tab, name):
    tab.page.get_by_text("Download", exact=True).click()
    with tab.page.expect_download() as started:
        tab.page.get_by_role("link", name=name).click()
    tab.page.keyboard.press("Escape")
    return started.value.path().read_bytes()


def pdf_text(content):
    pages = pypdf.PdfReader(io.BytesIO(content)).pages
    return " ".join(" ".join(page.extract_text() for page in pages).split())


def traces(page):
    return {trace["name"]: trace for trace in page.locator(".chart").evaluate("c => c.data")}


def test_the_form_leads_through_the_worker_to_patient_bs_chart_and_pdf(tab):
    page = tab.page
    page.goto("/plans/new")
    page.get_by_role("link", name="Fill in patient B").click()
    page.wait_for_url("**/new?example=b")
    tab.submit("Make the plan")
    tab.settle()

    expect(tab.headline).to_contain_text("Inject 20 µg/kg (1,400 µg) on ")
    page.get_by_text("Details: burden").click()
    cost = page.locator(".stat", has_text="Expected cost").locator(".stat-value").inner_text()
    assert float(cost) == pytest.approx(9.65, abs=0.05)
    drawn = traces(page)
    assert drawn["Forecast"]["y"][0] == pytest.approx(187 + 8)
    assert [len(drawn[f"{kind} injection"]["x"]) for kind in ("Advised", "Forecast")] == [1, 6]
    expect(page.locator(".modebar-btn")).to_have_count(0)

    report = pdf_text(download(tab, "PDF report, A4"))
    assert tab.headline.inner_text() in report
    assert cost in report
    letter = pypdf.PdfReader(io.BytesIO(download(tab, "PDF report, Letter")))
    assert letter.pages[0].mediabox.width == pytest.approx(8.5 * 72)


def test_a_clinician_enrols_records_a_late_injection_tries_a_what_if_and_signs_off(
    open_tab, live_server
):
    clinic, tab = Clinic(live_server), open_tab()
    page, username = tab.page, live_server.user("clinician", [clinic.code])
    tab.sign_in(username)
    page.get_by_role("link", name="Simulated pilot study").click()
    page.get_by_role("link", name="Enrol the first patient").click()
    page.wait_for_url("**/enrol")
    baseline = {"Date of the sample": short_date(days_ago(30)), "CD4 count": "0,31 G/L"}
    tab.submit("Enrol and plan", {"Subject id": "001017", "Weight": "80", **baseline})
    tab.settle()
    expect(page.locator(".decision-main")).to_contain_text("Inject 20 µg/kg (1,600 µg)")
    assert traces(page)["Count"]["y"] == [310]

    for days, dose in ((20, "20"), (11, "1600 µg")):
        given = {"Date given": short_date(days_ago(days)), "Dose given": dose}
        tab.submit("Record the injection", given)
    tab.settle()
    late = tab.card("Record").get_by_role("row", name="cycle 1, injection 2")
    expect(late).to_contain_text("Injection of 20 µg/kg")
    expect(late).to_contain_text("2 days late")
    patient = f"{clinic.url}/patients/001017"
    advice = clinic.get(patient)["advice"]
    assert dt.date.fromisoformat(advice["decision"]["date"]) >= days_ago(20 - 70)
    expect(tab.headline).to_have_text(advice["headline"])

    page.get_by_role("link", name="What if").click()
    tab.page.wait_for_url("**/what-if")
    tab.wait_for_charts()
    while page.get_by_label("Remove this injection").count():
        page.get_by_label("Remove this injection").first.click()
    expect(page.get_by_role("row", name="Your schedule")).to_contain_text("0.0")
    expect(page.locator("#verdict")).to_contain_text("adds the burden of")

    page.get_by_role("link", name="Back to the patient").click()
    page.wait_for_url("**/001017")
    tab.submit("Accept this plan")
    expect(page.locator(".signed")).to_contain_text(f"Accepted by {username}")
    signed = clinic.get(patient)["advice"]
    assert (signed["plan_id"], signed["sign_off"]["by"]) == (advice["plan_id"], username)


def test_the_page_the_api_the_pdf_and_the_calendar_give_one_date_and_dose(tab, clinic):
    decision = clinic.get(clinic.followed_plan)["result"]["next_decision"]
    date = dt.date.fromisoformat(decision["date"])
    dose = dose_text(decision["dose"], decision["dose_ug"])
    words = f"Inject {dose} on {long_date(date)}"

    tab.page.goto(clinic.url)
    expect(tab.page.get_by_role("row", name="S-001")).to_contain_text(words)
    tab.page.goto(clinic.followed)
    tab.wait_for_charts()
    expect(tab.page.locator(".decision-main")).to_contain_text(words)
    advised = tab.card("Schedule").get_by_role("row", name="Advice")
    expect(advised).to_contain_text(f"{long_date(date)} {dose}")
    assert traces(tab.page)["Advised injection"]["x"] == [decision["date"]]
    assert words in pdf_text(download(tab, "PDF report, A4"))
    events = icalendar.Calendar.from_ical(download(tab, "Calendar file")).walk("VEVENT")
    first = min((e for e in events if "µg/kg" in e["SUMMARY"]), key=lambda e: e["DTSTART"].dt)
    assert (first["DTSTART"].dt, dose in first["SUMMARY"]) == (date, True)


def test_a_clinician_goes_from_the_week_to_the_policy_and_confirms_the_injection(tab, live_server):
    clinic, page = Clinic(live_server), tab.page
    patient = clinic.enrol("S-1", counts=[(0, 230)])
    clinic.current_plan(patient)
    page.goto(clinic.url)
    tab.card("This week").get_by_role("link", name="S-1").click()
    page.get_by_role("link", name="Policy", exact=True).click()
    page.wait_for_url("**/policy")
    tab.wait_for_charts()
    expect(page.locator(".chart").first).to_contain_text("Planned for this patient")

    page.get_by_role("link", name="Back to the patient").click()
    page.get_by_role("link", name="Given as advised").click()
    page.wait_for_url("**/as-advised")
    expect(page.locator("main")).to_contain_text("20 µg/kg (1,400 µg)")
    tab.submit("Record this injection")
    assert clinic.get(patient)["injections"] == [{"date": str(days_ago(0)), "dose": 20}]


def test_the_policy_legend_stays_clear_of_the_map_when_a_phone_is_turned(tab, live_server):
    clinic, page = Clinic(live_server), tab.page
    patient = clinic.enrol("S-1", counts=[(0, 230)])
    short, long = WIDTHS["phone"], WIDTHS["tablet"]
    page.set_viewport_size({"width": short, "height": long})
    page.goto(f"{clinic.current_plan(patient)}/policy")
    tab.wait_for_charts()

    page.set_viewport_size({"width": long, "height": short})
    page.wait_for_function(
        f"() => [...document.querySelectorAll('.main-svg')].every(s => s.clientWidth > {short})"
    )
    chart = page.locator(".chart").last
    legend, plot = (chart.locator(part).bounding_box() for part in (".legend", ".nsewdrag"))
    assert legend["y"] + legend["height"] < plot["y"] + 1


def test_a_tab_left_open_drops_old_advice_and_keeps_what_is_being_typed(tab, live_server):
    clinic = Clinic(live_server)
    patient = clinic.enrol("S-1", counts=[(3, 300)])
    tab.page.goto(patient)
    tab.settle()
    expect(tab.headline).to_contain_text("Inject")
    tab.page.get_by_label("Dose given").fill("12")

    clinic.api.put(f"/api/v1{patient}/hold", json={"on_hold": True, "reason": "Fever."})
    tab.page.evaluate("dispatchEvent(new Event('focus'))")

    expect(tab.headline).to_have_text("On hold: do not inject")
    expect(tab.page.locator("#announcer")).to_have_text("On hold: do not inject")
    expect(tab.page.get_by_role("button", name="Accept this plan")).to_have_count(0)
    expect(tab.page.get_by_label("Dose given")).to_have_value("12")
    tab.settle()
    assert "Advised injection" not in traces(tab.page)


def test_a_what_if_follows_each_edit_and_shows_no_result_for_a_wrong_one(tab, clinic):
    page = tab.page
    page.goto(f"{clinic.current}/what-if")
    tab.wait_for_charts()
    first, second = traces(page)["Your injection"]["x"][:2]
    date = page.get_by_label("Date", exact=True).nth(1)

    page.get_by_label("One day earlier").nth(1).click()
    earlier = dt.date.fromisoformat(second) - dt.timedelta(days=1)
    expect(date).to_have_value(short_date(earlier))
    expect(page.locator("#answer .notice")).to_contain_text(short_date(earlier))
    assert traces(page)["Your injection"]["x"][:2] == [first, str(earlier)]

    date.fill("31 Feb 2027")
    expect(page.locator(".field-error")).to_contain_text("no such date")
    expect(page.locator(".chart")).to_have_count(0)

    date.fill(second)
    page.get_by_role("button", name="Add an injection").click()
    expect(page.get_by_role("row", name="Your schedule")).to_contain_text("4.0")
    expect(page.locator(".field-error")).to_have_count(0)

    optimum = page.get_by_role("row", name="Optimum")
    before = optimum.text_content()
    page.get_by_role("slider").fill("2")
    expect(page.get_by_role("textbox", name="Burden of one injection")).to_have_value("2")
    expect(optimum).not_to_have_text(before)


def test_hostile_labels_stay_text(tab, live_server):
    clinic = Clinic(live_server)
    clinic.api.patch(f"/api/v1{clinic.url}", json={"name": HOSTILE}).raise_for_status()
    patient = clinic.enrol(HOSTILE, counts=[(3, 300)])
    patients_plan = clinic.current_plan(patient)
    clinic.post(f"{patients_plan}/sign-off", verdict="overridden", reason=HOSTILE)
    plan = clinic.plan(**PATIENT_A | {"label": HOSTILE})

    page = tab.page
    for url in (
        "/studies",
        "/plans",
        plan,
        patients_plan,
        f"/audit?study={clinic.code}",
        clinic.url,
    ):
        page.goto(url)
        expect(page.locator("main")).to_contain_text(HOSTILE)
        expect(page.locator("main img")).to_have_count(0)
    page.get_by_role("table").get_by_role("link", name=HOSTILE).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(f"Patient {HOSTILE}")
    expect(page.locator("#stop-1")).to_have_text(HOSTILE)


def test_opening_the_override_form_puts_no_accept_button_under_the_pointer(tab, clinic):
    tab.page.goto(clinic.plan(**PATIENT_A))
    accept = tab.page.get_by_role("button", name="Accept this plan")
    expect(accept).to_be_visible()
    tab.page.get_by_text("Override…").click()
    expect(accept).to_be_hidden()
    expect(tab.page.get_by_role("button", name="Override this plan")).to_be_visible()

"""A study learns from a simulated trial, with a real browser, server and worker."""

import datetime as dt

from playwright.sync_api import expect

from tests.support.simulated_study import OTHER_PAPER, as_csv, simulate_study

PATIENTS = 8


def import_trial(tab, file):
    truth = OTHER_PAPER._replace(beta_3=0, wild_share=0)
    day_one = dt.datetime.now(dt.UTC).date() - dt.timedelta(days=130)
    file.write_text(as_csv(simulate_study(truth, PATIENTS, seed=0, days=120), day_one))
    tab.page.goto("/studies/LEARN/imports")
    tab.page.get_by_label("File", exact=True).set_input_files(file)
    tab.submit("Preview")
    tab.submit("Import")
    tab.settle()


def fit_and_adopt(tab):
    page = tab.page
    page.goto("/studies/LEARN/model")
    expect(tab.card("Fit the population")).to_contain_text("assumed, not fitted")
    tab.submit("Fit to this study's records")
    tab.settle()
    expect(tab.card("Fitted values")).to_contain_text("Effect of the first injection")
    expect(page.locator(".js-plotly-plot")).to_have_count(2)

    page.get_by_role("link", name="Review and adopt").click()
    expect(page.get_by_role("link", name="SIM-").first).to_be_visible()
    tab.submit("Adopt the fit", {"Reason": "Agreed by the steering committee"})
    expect(tab.card("Fit the population")).to_contain_text(f"fitted to {PATIENTS} patients")
    expect(tab.card("Fit the population")).to_contain_text("In force")


def compare_two_protocols(tab):
    page = tab.page
    page.get_by_role("link", name="Protocols").click()
    page.get_by_label("Trade-off plot").select_option("1")
    second = page.locator("details.card", has=page.get_by_text("Protocol B"))
    second.get_by_label("Dose 1").fill("5")
    second.get_by_label("Dose 2").clear()
    tab.submit("Start the comparison", {"Virtual patients": "2", "Follow each for": "60"})
    tab.settle()
    expect(tab.card("Outcomes")).to_contain_text(f"fitted to {PATIENTS} patients")
    expect(tab.card("Outcomes")).to_contain_text("(5 µg/kg)")
    expect(tab.card("Differences")).to_contain_text("Protocol B against A")
    expect(page.locator(".js-plotly-plot")).to_have_count(3)


def read_report_offline(tab, file):
    outcomes = tab.card("Outcomes").inner_text()
    with tab.page.expect_download() as download:
        tab.page.get_by_role("link", name="Download the report").click()
    download.value.save_as(file)
    with tab.context.browser.new_context(offline=True) as context:
        page, requested = context.new_page(), []
        page.on("request", lambda request: requested.append(request.url))
        page.goto(file.as_uri())
        expect(page.locator(".scatterlayer .trace")).to_have_count(9)
        assert page.locator(".card").first.inner_text() == outcomes
        assert requested == [file.as_uri()]


def test_a_team_imports_a_trial_fits_it_adopts_the_fit_and_compares_two_protocols(
    open_tab, live_server, tmp_path
):
    with live_server.client() as client:
        client.post("/api/v1/studies", json={"code": "LEARN", "name": "Learn"}).raise_for_status()
        tab = open_tab()
        tab.sign_in(live_server.user("clinician", ["LEARN"]))
        import_trial(tab, tmp_path / "trial.csv")
        fit_and_adopt(tab)
        compare_two_protocols(tab)
        read_report_offline(tab, tmp_path / "report.html")

        patient = client.get("/api/v1/studies/LEARN/patients/SIM-001").json()
        plan = client.get(f"/api/v1/plans/{patient['advice']['plan_id']}?wait=30").json()
        assert plan["request"]["population"]["fitted_to"] == PATIENTS

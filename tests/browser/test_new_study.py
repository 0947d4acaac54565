from playwright.sync_api import expect


def test_the_inspire_design_is_set_up_in_five_actions(browser, live_server, admin_cookies):
    options = {"storage_state": admin_cookies, "timezone_id": "Europe/Paris"}
    with browser.new_context(base_url=live_server.url, **options) as context:
        page = context.new_page()
        page.goto("/studies")

        page.get_by_role("link", name="New study").first.click()
        page.get_by_role("link", name="INSPIRE’s design").click()
        expect(page.get_by_label("Time zone")).to_have_value("Europe/Paris")
        expect(page.get_by_label("Length of the plan")).to_have_value("24 months")
        expect(page.get_by_label("Division rate")).to_be_hidden()
        page.get_by_label("Name").fill("Simulated INSPIRE")
        page.get_by_label("Code").fill("INSPIRE-5")
        page.get_by_role("button", name="Create the study").click()

        expect(page.get_by_text("The study is created.")).to_be_visible()
    study = live_server.client("admin").get("/api/v1/studies/INSPIRE-5").json()
    assert (study["timezone"], study["protocol"]["injections_per_cycle"]) == ("Europe/Paris", 3)

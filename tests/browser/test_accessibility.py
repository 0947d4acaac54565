"""Every page meets WCAG 2.2 AA as far as axe can tell, fits a phone, and works by keyboard."""

import re

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from app.main import PAGE_ROUTERS
from tests.browser import tour
from tests.browser.chromium import WIDTHS
from tests.browser.clinic import Clinic

WCAG_22_AA = ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa", "wcag22aa"]
NARROWEST = 320
"""WCAG asks that a page of this width needs no sideways scrolling."""


def violations(page, within="html", **run_only):
    options = {"resultTypes": ["violations"], "runOnly": run_only}
    if not page.evaluate("'axe' in window"):
        page.evaluate(Axe().axe_script)
    run = "([within, options]) => axe.run(within, options).then(run => run.violations)"
    found = page.evaluate(run, [within, options])
    return [f"{rule['id']} at {node['target']}" for rule in found for node in rule["nodes"]]


def faults_of(tab):
    page = tab.page
    tab.wait_for_charts()
    # Every folded part is checked. Of a table's plain rows, the first stand for the rest.
    page.evaluate("""() => {
        for (const part of document.querySelectorAll("details:not(.menu)")) {
            part.removeAttribute("name");  // Or opening one would close another.
            part.open = true;
        }
        const plainRows = "tbody tr:nth-child(n+10):not(:has(details))";
        document.querySelectorAll(plainRows).forEach(row => row.remove());
    }""")
    faults = violations(page, type="tag", values=WCAG_22_AA)
    for menu in page.locator("details.menu:visible").all():  # One at a time: each covers the page.
        menu.evaluate("menu => menu.open = true")
        faults += violations(page, "details.menu[open]", type="tag", values=WCAG_22_AA)
        menu.evaluate("menu => menu.open = false")
    page.set_viewport_size({"width": NARROWEST, "height": 900})
    page.evaluate(
        "document.querySelectorAll('.chart').forEach(chart => Plotly.Plots.resize(chart))"
    )
    page.wait_for_function(
        "() => [...document.querySelectorAll('.main-svg')].every(s => s.clientWidth < 320)"
    )
    if page.evaluate("document.documentElement.scrollWidth") > NARROWEST:
        faults.append("scrolls sideways on a phone")
    faults += violations(page, type="rule", values=["target-size"])
    page.set_viewport_size({"width": WIDTHS["desktop"], "height": 900})
    return faults


def test_no_page_has_a_fault_that_axe_can_find(tab, clinic):
    faults = {}
    for name, url in tour.addresses(clinic).items():
        status = tab.page.goto(url).status
        is_shown = status == (404 if name == "not-found" else 200)
        faults[name] = faults_of(tab) if is_shown else [f"status {status}"]
    for name in tour.after_forms(tab, clinic):
        faults[name] = faults_of(tab)
    assert {name: found for name, found in faults.items() if found} == {}


def test_axe_does_notice_a_fault(tab):
    tab.page.goto("/plans/new")
    tab.page.get_by_text("Weight").first.evaluate("label => label.remove()")
    assert violations(tab.page, type="rule", values=["label"]) == ["label at ['#field-weight_kg']"]


def test_the_tour_leaves_out_no_page(clinic):
    paths = [url.partition("?")[0] for url in tour.addresses(clinic).values()]
    missed = {
        route.path
        for router in PAGE_ROUTERS
        for route in router.routes
        if "GET" in route.methods
        and not re.search(r"\.\w+$", route.path)
        and not any(route.path_regex.match(path) for path in paths)
    }
    assert missed == {"/", *tour.ROUTES_AFTER_FORMS}


def tab_to(page, text):
    """Press Tab until the control with this text or label has the focus, which must show."""
    for _ in range(80):
        page.keyboard.press("Tab")
        focused = page.evaluate("""() => {
            const control = document.activeElement, box = control.closest(".control") ?? control;
            const name = (control.labels?.[0] ?? control).innerText.trim();
            return {name, outlined: getComputedStyle(box).outlineStyle !== "none"};
        }""")
        if focused["name"].startswith(text):
            assert focused["outlined"]
            return
    pytest.fail(f"Tab never reaches “{text}”.")


def press_enter(page):
    with page.expect_navigation():
        page.keyboard.press("Enter")


def test_a_visit_needs_only_the_keyboard(tab, live_server):
    page = tab.page
    page.goto(f"{Clinic(live_server).url}/enrol")
    tab_to(page, "Skip to content")
    page.keyboard.press("Enter")
    expect(page.locator("main")).to_be_focused()
    tab_to(page, "CD4 count")
    page.keyboard.type("300")
    press_enter(page)

    expect(page.get_by_role("alert")).to_be_focused()
    tab_to(page, "Subject id")
    page.keyboard.press("Enter")
    expect(page.get_by_role("textbox", name="Subject id")).to_be_focused()
    page.keyboard.type("K-1")
    press_enter(page)
    tab.settle()

    tab_to(page, "Download")
    page.keyboard.press("Enter")
    tab_to(page, "PDF report")
    page.keyboard.press("Escape")
    expect(page.get_by_role("link", name="PDF report, A4")).to_be_hidden()
    tab_to(page, "Override")
    page.keyboard.press("Space")
    tab_to(page, "What you will do instead")
    page.keyboard.type("Start after the holiday.")
    press_enter(page)
    expect(tab.headline).to_have_text("Overridden by admin")

    tab_to(page, "Show the chart’s figures")
    page.keyboard.press("Enter")
    expect(page.get_by_role("region", name="Forecast on this schedule")).to_be_visible()


def test_a_printed_page_keeps_the_decision_and_the_disclaimer_and_drops_the_controls(tab, clinic):
    tab.page.goto(clinic.followed)
    tab.page.emulate_media(media="print")
    expect(tab.headline).to_be_visible()
    expect(tab.page.get_by_text("not a medical device")).to_be_visible()
    expect(tab.page.locator("button:visible, input:visible, nav:visible")).to_have_count(0)

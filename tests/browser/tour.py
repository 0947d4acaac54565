"""Every page of the product, in each state that looks different."""

from tests.browser.clinic import days_ago

ROUTES_AFTER_FORMS = (
    "/sign-in",
    "/sign-in/{secret}",
    "/sign-in/sso/start",
    "/sign-in/sso/return",
    "/studies/{code}/imports/uploads/{upload_id}",
    "/studies/{code}/imports/{import_id}",
)


def addresses(clinic):
    study, patient = clinic.url, clinic.followed
    with_sites = clinic.with_sites.url
    return {
        "studies": "/studies",
        "new-study": "/new-study",
        "worklist": study,
        "worklist-empty": f"{study}?search=nobody",
        "worklist-with-sites": with_sites,
        "week": f"{study}/week",
        "drug-need": f"{study}/drug-need",
        "model": f"{study}/model",
        "fit": clinic.fit,
        "adopt-fit": f"{clinic.fit}/adopt",
        "comparisons": f"{study}/comparisons",
        "comparison": clinic.comparison,
        "sites": f"{with_sites}/sites",
        "new-site": f"{with_sites}/new-site",
        "site": f"{with_sites}/sites/NORTH",
        "patient-site": f"{clinic.at_site}/site",
        "settings": f"{study}/settings",
        "edit-study": f"{study}/edit",
        "enrol": f"{with_sites}/enrol",
        "patient": patient,
        "patient-due": clinic.due,
        "patient-as-advised": f"{clinic.due}/as-advised",
        "patient-on-hold": clinic.held,
        "patient-overridden": clinic.overridden,
        "patient-without-count": clinic.unplanned,
        "patient-queried": clinic.queried,
        "patient-query": clinic.query,
        "patient-override": f"{clinic.overridden}/override",
        "patient-review": f"{patient}/review",
        "patient-participation": f"{patient}/participation",
        "close-study": f"{study}/closure",
        "patient-details": f"{patient}/details",
        "patient-hold": f"{patient}/hold",
        "patient-entry": clinic.entry,
        "patient-plans": f"{patient}/plans",
        "plans": "/plans",
        "new-plan": "/plans/new?example=b",
        "plan": clinic.current,
        "plan-superseded": clinic.superseded,
        "plan-outdated": clinic.outdated,
        "plan-planning": clinic.planning,
        "plan-failed": clinic.failed,
        "policy": f"{clinic.current}/policy",
        "what-if": f"{clinic.current}/what-if",
        "import": f"{study}/imports",
        "audit": f"/audit?study={clinic.code}",
        "account": "/account",
        "people": "/admin",
        "person": "/admin/users/admin",
        "tokens": "/admin/tokens",
        "api-reference": "/docs",
        "not-found": "/plans/none",
    }


def after_forms(tab, clinic):
    """Yields a name each time the tab shows a page that only a form leads to."""
    page = tab.page
    page.goto("/plans/new")
    tab.submit("Make the plan", {"Weight": "7", "Threshold": "lots"})
    yield "new-plan-refused"

    page.goto(clinic.followed)
    tab.submit("Record the count", {"Date of the sample": "03/04/2026"})
    yield "patient-refused"

    page.goto(f"{clinic.url}/edit")
    typed = {"Shortest time between cycles": "200", "Reason for the change": "Amendment 2"}
    tab.submit("Save the settings", typed)
    yield "amendment-preview"

    page.goto("/admin/tokens")
    page.locator(f"input[value='{clinic.code}']").check()
    tab.submit("Create token", {"Name": "Trial database"})
    yield "new-token"

    _upload(tab, clinic, "subject,date,cd4,visit note\nS-010,03/04/2020,350,fine\n")
    yield "import-question"
    rows = f"subject,date,cd4\nS-010,{days_ago(2)},350\nS-011,{days_ago(2)},ND\n"
    _upload(tab, clinic, rows)
    yield "import-preview"
    tab.submit("Import 1 record")
    tab.settle()
    yield "import-done"
    page.locator("details", has_text="Undo this import").evaluate("part => part.open = true")
    tab.submit("Undo the import", {"Reason": "Another study's file"})
    yield "import-undone"

    page.goto("/admin")
    tab.submit("Add person", {"Username": f"clinician-{clinic.code.lower()}"})
    link = page.get_by_text("/sign-in/").inner_text()
    yield "new-person"
    tab.context.clear_cookies()
    page.goto(link[link.index("/sign-in/") :])
    yield "new-password"
    page.goto("/sign-in")
    yield "sign-in"


def _upload(tab, clinic, text):
    tab.page.goto(f"{clinic.url}/imports")
    file = {"name": "counts.csv", "mimeType": "text/csv", "buffer": text.encode()}
    tab.page.locator("input[type=file]").set_input_files(file)
    tab.submit("Preview")

from app.actor import SYSTEM
from app.advice.sign_off import injection_due
from app.advice.worklist import worklist
from app.demo import create_demo
from app.imports.past import list_imports
from app.learning.service import list_fits
from app.paging import Paging
from app.studies.service import get_study


def test_the_demo_shows_every_stage_once_and_is_marked_simulated(session, today, work):
    create_demo(session)
    create_demo(session)
    assert work() == 35  # One for each patient, on study or off it.

    found = worklist(session, get_study(session, "DEMO"), Paging())

    rows = {row.subject_id[len("SIM-01-") :]: row for row in found.page.items}
    assert [row.simulated for row in rows.values()] == [True] * 18
    assert {row.site for row in rows.values()} == {"NORTH", "SOUTH"}
    assert all(found.counts.values())
    assert rows["overdue"].flags[0] == "overdue"
    assert injection_due(rows["due"].advice, SYSTEM, found.today)
    assert rows["due"].advice.checks
    assert rows["ordered"].advice.state == "ordered"
    assert rows["result-pending"].advice.next_step.action == "wait"
    assert "overdue_result" in rows["result-overdue"].flags
    assert "reduced" in rows["reduced-dose"].advice.detail
    assert rows["second-dose"].advice.next_step.provisional
    assert rows["mid-cycle"].advice.decision.slot == 2
    assert rows["mistyped-weight"].advice.state == "needs_review"
    assert rows["on-hold"].advice.state == "on_hold"
    warned = {name: row.warnings[0].code for name, row in rows.items() if row.warnings}
    assert warned == {
        "screened": "few_counts",
        "late-dose": "protocol_deviation",
        "wild-count": "poor_fit",
        "on-hold": "on_hold",
        "lost-response": "response_lost",
    }
    [undone] = list_imports(session, get_study(session, "DEMO"), Paging()).items
    assert undone.undone_at
    [fit] = list_fits(session, get_study(session, "DEMO"), Paging()).items
    assert fit.asked["patients"] == 33


def test_a_real_study_with_the_demo_s_code_gets_no_simulated_patient(client, session):
    client.post("/api/v1/studies", json={"code": "DEMO", "name": "Real"})

    create_demo(session)

    assert client.get("/api/v1/studies/DEMO/patients").json()["total"] == 0

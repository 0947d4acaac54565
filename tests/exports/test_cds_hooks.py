import html
import re
import socket
from urllib.parse import quote

import pytest
from markdown_it import MarkdownIt

from app.planning.wording import DISCLAIMER

CALL = {"hook": "patient-view", "hookInstance": "7c1d0c58-52a4-4b0f-b0c1-5a1f4f6f2d10"}


@pytest.fixture
def view(client_for, study):
    """`view("001")`: call the service that discovery names, as a monitor."""
    monitor = client_for("monitor", ["S1"])
    (service,) = monitor.get(f"{study}/cds-services").json()["services"]
    assert service["hook"] == "patient-view"

    def view(subject_id, **more):
        context = {"userId": "Practitioner/1", "patientId": subject_id}
        body = CALL | {"context": context} | more
        return monitor.post(f"{study}/cds-services/{service['id']}", json=body)

    return view


def card_of(answer):
    (card,) = answer.json()["cards"]
    assert len(card["summary"]) < 140
    return card


def test_the_card_gives_the_next_decision_and_is_audited(patient, view, work, audited, signed_in):
    work()
    card = card_of(view("001"))
    shown = html.unescape(MarkdownIt().render(card["detail"]))

    assert card["summary"] == "IL-7: Inject 20 µg/kg (1,400 µg) on Mon 4 Jan 2027"
    assert (card["indicator"], card["source"]) == ("info", {"label": "IL-7 Planner"})
    assert "Subject 001 of study S1." in shown
    assert patient.advice["decision"]["reason"] in shown
    assert DISCLAIMER in shown
    assert audited("patient.exported")[0][2]["card"] == card["summary"]
    assert signed_in("monitor", ["S1"]).get(card["links"][0]["url"]).status_code == 200


def test_a_plan_with_warnings_is_a_warning_card(enrol, view, work):
    enrol("002", {}).post("measurements", date="2027-01-04", cd4=300)
    work()
    card = card_of(view("002"))
    assert card["indicator"] == "warning"
    assert "only one CD4 count" in card["detail"]


@pytest.mark.parametrize("change", ["hold", "override", "count", "date"])
def test_advice_that_no_longer_stands_is_not_on_the_card(change, patient, view, work, travel):
    work()
    {
        "hold": patient.hold,
        "override": lambda: patient.sign("overridden", "Rash"),
        "count": lambda: patient.post("measurements", date="2027-01-04", cd4=200),
        "date": lambda: travel("2027-01-05"),
    }[change]()
    card = card_of(view("001"))
    assert card["indicator"] == "warning"
    assert "µg" not in card["summary"] + card["detail"]


@pytest.mark.parametrize("subject_id", ["1", "0001", "a/b", "\x00"])
def test_someone_who_is_not_in_the_study_gets_no_card(subject_id, patient, view):
    assert view(subject_id).json() == {"cards": []}


def test_what_users_typed_is_not_read_as_markdown(enrol, view):
    subject_id, reason = "<b>*1*#?", "1. ![x](http://localhost/x) `a` &amp; _b_"
    enrol(quote(subject_id)).hold(reason=reason)
    card = card_of(view(subject_id))
    page = MarkdownIt().render(card["detail"])

    assert set(re.findall(r"</?(\w+)", page)) == {"p"}
    assert subject_id in html.unescape(page)
    assert reason in html.unescape(page)
    assert card["links"][0]["url"].endswith(f"/patients/{quote(subject_id)}")


def test_a_fhir_server_in_the_call_is_never_contacted(patient, view):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = f"http://127.0.0.1:{listener.getsockname()[1]}"
        assert card_of(view("001", fhirServer=server, prefetch={"patient": None}))
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_another_hook_is_refused_by_name(patient, view):
    assert view("001", hook="order-sign").json()["errors"][0]["field"] == "hook"

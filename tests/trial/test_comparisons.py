"""Comparisons through the API, the pages and the command."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from app.actor import Actor, Role
from app.cli.main import cli
from app.errors import Forbidden
from app.planning.parameters import Population
from app.studies.service import get_study
from app.trial.patient import enrol
from app.trial.report import render_comparisons
from app.trial.request import ComparisonRequest, SimpleRule
from app.trial.result import ComparisonResult
from app.trial.service import NewComparison, comparison_request, start_comparison
from app.trial.simulation import COMPARISON, run_comparison
from app.trial.wording import rule_text
from app.web.forms.comparisons import comparison_form
from tests.support.tasks import finish_tasks

STUDY = {
    "code": "S1",
    "name": "Pilot",
    "model": "extended",
    "protocol": {"horizon_days": 60, "max_cd4": 900, "clinic_weekdays": ["fri"]},
}
URL = "/api/v1/studies/S1/comparisons"
RULE = {"every_days": 70, "inject_below": [600, 350], "dose": 20}
SMALL = {"patients": 2, "trade_off_points": 1}


@pytest.fixture(autouse=True)
def _study(request):
    if "client" in request.fixturenames:
        request.getfixturevalue("client").post("/api/v1/studies", json=STUDY).raise_for_status()


def compared(client, session, **asked):
    started = client.post(URL, json=SMALL | asked)
    assert started.status_code == 202, started.text
    finish_tasks(session, [COMPARISON])
    return client.get(started.headers["location"]).json()


def test_every_arm_treats_the_same_patients_and_is_judged_alike(client, session):
    single = {"doses": [5], "injections_per_cycle": 1}
    arms = [
        {"name": "<b>Now</b>"},
        {},
        {"protocol": single},
        {"protocol": single | {"threshold": 1500, "max_cd4": None}},
    ]
    comparison = compared(client, session, arms=arms, patients=3)
    result = comparison["result"]

    means = {
        n: {k: m["value"] for k, m in a["outcomes"].items()} for n, a in result["arms"].items()
    }
    assert means["A"] == means["B"] != means["C"]
    assert (means["C"]["injections"], means["C"]["drug"]) == (1, 5)
    # Both give one dose on day 1, so only a different yardstick could part them.
    assert means["D"]["days_below"] == means["C"]["days_below"] > means["A"]["days_below"]
    quarterly = means["quarterly_visits"]
    assert (quarterly["injections"], quarterly["visits"], quarterly["drug"]) == (2, 3, 40)

    contrasts = {(c["arm"], c["against"]): c["differences"] for c in result["contrasts"]}
    assert len(contrasts) == 10
    assert {(d["low"], d["high"]) for d in contrasts["B", "A"].values()} == {(0, 0)}
    assert contrasts["C", "quarterly_visits"]["drug"]["value"] == -35
    assert result["request"]["arms"][2]["protocol"]["max_cd4"] == 900

    report = client.get(f"{URL}/{comparison['id']}/report.html")
    assert report.headers["content-disposition"].startswith("attachment")
    for text in (
        "&lt;b&gt;Now",
        "(5 µg/kg)",
        "not a medical device",
        "different thresholds",
    ):
        assert text in report.text
    assert [each["id"] for each in client.get(URL).json()["items"]] == [comparison["id"]]


def test_a_dearer_injection_is_given_less(client, session):
    arms = [{"objective": {"days_per_injection": 9}}]
    result = compared(client, session, arms=arms, trade_off_points=3, horizon_days=120)["result"]

    arm = result["arms"]["A"]
    cheap, own, dear = arm["trade_off"]
    assert [point["days_per_injection"] for point in arm["trade_off"]] == [1, 9, 81]
    assert own["is_own"]
    assert own["outcomes"] == arm["outcomes"]
    assert dear["outcomes"]["injections"]["value"] < cheap["outcomes"]["injections"]["value"]


def test_a_rule_is_an_arm_and_the_best_one_is_found(client, session):
    single = RULE | {"inject_below": [10_000], "dose": 10}
    arms = [{}, {"rule": single}]
    comparison = compared(client, session, arms=arms, best_rule=True, horizon_days=150)
    result = comparison["result"]

    assert list(result["arms"]) == ["A", "B", "quarterly_visits", "best_rule"]
    means = {name: mean["value"] for name, mean in result["arms"]["B"]["outcomes"].items()}
    assert (means["injections"], means["visits"], means["drug"]) == (3, 4, 30)
    [gain] = [c for c in result["contrasts"] if (c["arm"], c["against"]) == ("A", "best_rule")]
    planner, best = (result["arms"][name]["burden"]["value"] for name in ("A", "best_rule"))
    assert gain["burden_ratio"]["value"] == pytest.approx(planner / best, abs=1e-3)
    report = client.get(f"{URL}/{comparison['id']}/report.html").text
    assert f"Count CD4 every {result['best_rule']['every_days']} days" in report
    assert report.count("What the planner adds") == 1

    again = compared(client, session, arms=[{"rule": result["best_rule"]}], horizon_days=150)
    assert again["result"]["arms"]["A"] == result["arms"]["best_rule"]


def test_the_best_rule_is_chosen_on_other_patients(client, session, monkeypatch):
    cohorts = {}

    def recorded(size, *more):
        cohorts[size] = enrol(size, *more)
        return cohorts[size]

    monkeypatch.setattr("app.trial.simulation.enrol", recorded)
    asked = NewComparison(**SMALL, arms=[{"rule": RULE}], best_rule=True)
    run_comparison(comparison_request(get_study(session, "S1"), asked))
    assert not {each.seed for each in cohorts[2]} & {each.seed for each in cohorts[1_000]}


def test_what_the_last_release_stored_opens_and_what_it_began_is_finished(client, session):
    stored = json.loads(Path(__file__).with_name("released-comparison.json").read_text())
    result = ComparisonResult.model_validate(stored["result"])
    assert "Protocol B against A" in render_comparisons([result])

    given = stored["result"]["request"]
    run, course = COMPARISON.stages[0].run(given, stored["last_piece"])
    assert [list(run), course.injections] == [stored["outputs"][-1][0], 2]
    finished = COMPARISON.conclude(given, [stored["outputs"], []])
    assert (finished.arms, finished.contrasts) == (result.arms, result.contrasts)


def test_the_report_lists_a_fitted_population():
    fitted = Population(rho=1.25, fitted_to=8, held=["rho"]).for_model("extended")
    asked = SMALL | {"arms": [{"rule": RULE}], "population": fitted, "start_date": "2027-01-04"}
    report = render_comparisons([run_comparison(ComparisonRequest(**asked))[0]])
    assert "fitted to 8 patients" in report
    assert "<dd>1.25 a day</dd>" in report


def test_a_third_injection_has_the_assumed_effect(client, session):
    arms = [{"protocol": {"injections_per_cycle": 3}, "rule": RULE}]
    quarterly = compared(client, session, arms=arms)["result"]["arms"]["quarterly_visits"]
    assert quarterly["outcomes"]["injections"]["value"] == 3


def test_a_slot_for_which_the_patients_have_no_effect_is_refused():
    asked = {"arms": [{}], "population": {"beta": [0.9]}, "start_date": "2027-01-04"}
    with pytest.raises(ValueError, match="for injection 2"):
        ComparisonRequest.model_validate(asked)


@pytest.mark.parametrize(
    ("asked", "named"),
    [
        ({"arms": [{}, {"protocol": {"horizon_days": 90}}]}, "cannot be compared"),
        ({"arms": [{}] * 5}, "at most 4"),
        ({"arms": [{}] * 4, "patients": 1000, "trade_off_points": 3}, "At most 769"),
        ({"truth": "wishful"}, "truth"),
        ({"arms": [{"rule": RULE | {"dose": 30}}]}, "arms.0.rule.dose"),
        ({"arms": [{"rule": RULE | {"inject_below": [600, 500, 400]}}]}, "The limit is 2"),
        ({"arms": [{"rule": RULE | {"every_days": 0}}]}, "arms.0.rule.every_days"),
    ],
)
def test_what_cannot_be_compared_is_refused(client, asked, named):
    refused = client.post(URL, json=SMALL | asked)
    assert refused.status_code == 422
    assert named in refused.text
    assert client.get(URL).json()["total"] == 0


def test_a_cancelled_comparison_has_no_report(client):
    started = client.post(URL, json={}).json()
    assert started["asked"]["estimated_seconds"] > 0
    client.post(f"/api/v1/studies/S1/tasks/{started['id']}/cancel").raise_for_status()
    assert client.get(f"{URL}/{started['id']}/report.html").status_code == 409


def test_the_form_simulates_only_the_protocols_that_were_changed(client, session, signed_in):
    blank = comparison_form(get_study(session, "S1"))
    typed = {name: blank.texts(name) for name in blank.names()} | {"patients": "2"}
    session.rollback()
    person = signed_in("clinician", ["S1"])

    def post(**boxes):
        return person.post("/studies/S1/comparisons", data=typed | boxes)

    refused = post(**{"arms.3.protocol.max_cd4": "300"})
    assert refused.status_code == 422
    assert 'id="field-arms-3-protocol-max_cd4-error"' in refused.text
    assert "This would take under a minute" in post(action="estimate").text
    assert client.get(URL).json()["total"] == 0

    started = post(**{"arms.2.protocol.max_cd4": "", "trade_off_points": "1", "truth": "mixed"})
    finish_tasks(session, [COMPARISON])
    assert "Changed from A: No injection above" in person.get(started.url).text
    arms = client.get(f"/api/v1{started.url.path}").json()["result"]["request"]["arms"]
    assert [arm["protocol"]["max_cd4"] for arm in arms] == [900, None]
    assert arms[1]["protocol"]["clinic_weekdays"] == ["fri"]

    rule = {f"arms.3.rule.{name}": value for name, value in RULE.items()}
    refused = post(**rule | {"arms.3.rule.dose": "15"})
    assert 'id="field-arms-3-rule-dose-error"' in refused.text
    started = post(**rule, trade_off_points="1", best_rule="yes")
    finish_tasks(session, [COMPARISON])
    page = person.get(started.url).text
    assert "give 1 injection if it is under 600 and 2 if it is under 350 cells/µL" in page
    assert "The best simple rule" in page


def test_someone_limited_to_a_site_cannot_start_one(client, session):
    started = client.post(URL, json={}).json()
    session.actor = Actor.within("user:9", "Local", Role.CLINICIAN, ["S1/NORTH"])
    with pytest.raises(Forbidden):
        start_comparison(session, get_study(session, "S1"), NewComparison())
    assert [each["id"] for each in client.get(URL).json()["items"]] == [started["id"]]


def trial(folder, files, *options):
    for name, content in files.items():
        (folder / name).write_text(content if isinstance(content, str) else json.dumps(content))
        options += ("--settings", folder / name)
    options += ("--report", folder / "report.html")
    return CliRunner().invoke(cli, ["trial", *map(str, options)], catch_exceptions=False)


def test_the_command_takes_a_studys_json_and_agrees_with_the_server(client, session, tmp_path):
    study = client.get("/api/v1/studies/S1").json()
    low = STUDY | {"name": "", "protocol": STUDY["protocol"] | {"doses": [10]}}
    files = {"now.json": study, "low.json": low}
    ran = trial(tmp_path, files, "--patients", 2, "--trade-off-points", 1, "--json")

    printed = json.loads(ran.stdout)
    served = compared(client, session, arms=[{}, {"protocol": {"doses": [10]}}])["result"]
    assert (printed["arms"], printed["contrasts"]) == (served["arms"], served["contrasts"])
    assert [arm["name"] for arm in printed["request"]["arms"]] == ["Pilot", "low"]
    assert (tmp_path / "report.html").read_text().count("data-figure=") == 3


def test_the_command_prints_the_best_rule_as_a_sentence_and_a_table(tmp_path):
    files = {"now.json": STUDY, "rule.json": STUDY | {"rule": RULE}}
    ran = trial(tmp_path, files, "--patients", 2, "--trade-off-points", 1, "--best-rule")
    text = " ".join(ran.stdout.split())
    for part in (
        "simple rule: Count CD4 every",
        "or more No injection",
        "adds to it, in protocol A",
    ):
        assert part in text


@pytest.mark.parametrize(
    ("second", "options", "named"),
    [
        ({"protocol": {"horizon_days": 90}}, [], "b.json: protocol.horizon_days: Must be 365"),
        ({"protocl": {}}, [], "b.json: protocl: Unknown key"),
        ('{"model": "paper", "model": "extended"}', [], "appears twice"),
        ("", [], "has none"),
        ({}, ["--model", "extended"], "in each file"),
        ({}, ["--patients", 2000], "--patients: Must be between 2 and 1,000"),
        ({}, ["--trade-off-points", 2], "--trade-off-points"),
        ({}, ["--settings", "missing.json"], "No such file"),
    ],
)
def test_the_command_names_the_file_or_option_at_fault(tmp_path, second, options, named):
    refused = trial(tmp_path, {"a.json": {}, "b.json": second}, *options)
    assert refused.exit_code == 2
    assert named in refused.stderr


@pytest.mark.parametrize(
    ("levels", "words"),
    [
        ((550, 550), "give 2 injections if it is under 550 cells"),
        ((600, 600, 350), "give 2 injections if it is under 600 and 3 if it is under 350 cells"),
    ],
)
def test_a_rules_sentence_always_says_what_is_given(levels, words):
    assert words in rule_text(SimpleRule(every_days=70, inject_below=levels, dose=20))

"""`il7 solve`, and the checks that every plan request passes."""

import datetime as dt
import io
import json
import subprocess
import sys
from pathlib import Path

import pytest
from pypdf import PdfReader
from typer.testing import CliRunner

from app.cli.main import cli

EXAMPLES = Path(__file__).parents[2] / "examples"
PATIENT_A = json.loads((EXAMPLES / "patient-a.json").read_text())
COUNT = {"date": "2026-03-07", "cd4": 350}


def solve(content, *options):
    if isinstance(content, dict):
        content = json.dumps(content)
    return CliRunner().invoke(cli, ["solve", "-", *options], input=content)


def solved(content):
    run = solve(content, "--json", "--runs", "0")
    assert run.exit_code == 0, run.output
    return json.loads(run.stdout)


def test_a_fresh_process_solves_a_file_without_loading_the_server(tmp_path):
    program = (
        "import sys; from app.cli.main import cli; cli(standalone_mode=False);"
        "assert not {'fastapi', 'sqlalchemy', 'dbos'} & sys.modules.keys()"
    )
    arguments = ["solve", EXAMPLES / "patient-b.json", "--json"]
    run = subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, check=True
    )
    assert json.loads(run.stdout)["expected_cost"] == pytest.approx(9.65, abs=0.05)


def test_the_summary_leads_with_the_decision_and_keeps_a_label_as_text():
    lines = solve(PATIENT_A | {"label": "[bold]x[/] :smile:"}, "--runs", "200").stdout.splitlines()
    assert lines[:2] == ["[bold]x[/] :smile:", "Inject 20 µg/kg (1,400 µg) on Mon 4 Jan 2027"]
    assert any("Fri 27 Aug 2027" in line for line in lines)
    assert any("not a medical device" in line for line in lines)


def test_a_withheld_decision_is_not_printed():
    stale = {"as_of": "2027-01-04", "history": {"measurements": [COUNT]}}
    printed = solve(stale, "--runs", "50").stdout
    assert printed.startswith("Take a count")
    assert "µg" not in printed


def test_a_provisional_dose_is_printed_beneath_its_count_with_the_model():
    request = {"model": "extended", "population": {"fitted_to": 40}, "as_of": "2026-03-10"}
    given = {"measurements": [COUNT], "injections": [{"date": COUNT["date"], "dose": 20}]}
    printed = solve(request | {"history": given}, "--runs", "0").stdout
    assert printed.startswith("Take a count")
    assert printed.index("Provisional, until that count: ") < printed.index("Schedule")
    assert "Model: Extended, fitted to 40 patients." in printed


def test_json_lines_give_one_result_a_line():
    requests = [json.dumps(PATIENT_A | {"weight_kg": weight}) for weight in (50, 80)]
    lines = solve("\r\n\r\n".join(requests), "--json", "--runs", "0").stdout.splitlines()
    assert [json.loads(line)["next_decision"]["dose_ug"] for line in lines] == [1000, 1600]


def test_a_pdf_is_written_for_one_request_only(tmp_path):
    out = tmp_path / "plan.pdf"
    assert solve(PATIENT_A, "--runs", "100", "--pdf", out).exit_code == 0
    assert "4 Jan 2027" in PdfReader(io.BytesIO(out.read_bytes())).pages[0].extract_text()
    assert "takes one request" in solve(2 * json.dumps(PATIENT_A), "--pdf", out).stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_the_encoding_does_not_change_the_result(encoding):
    text = json.dumps(PATIENT_A | {"label": "Zoé µ"}, ensure_ascii=False, indent=1)
    assert solved(text.encode(encoding)) == solved(PATIENT_A)


def test_the_start_defaults_to_today():
    before = dt.datetime.now().astimezone().date()
    date = solved({"parameters": PATIENT_A["parameters"]})["next_decision"]["date"]
    assert str(before) <= date <= str(dt.datetime.now().astimezone().date())


def test_a_time_with_an_offset_keeps_its_own_date():
    history = {"injections": [{"date": "2026-03-07T23:30-05:00", "dose": 20}]}
    assert (
        solved(PATIENT_A | {"as_of": "2026-03-08", "history": history})["day_one"] == "2026-03-07"
    )


def own(**parameters):
    return {"parameters": PATIENT_A["parameters"] | parameters}


def history(**rows):
    return {"as_of": "2026-04-01", "history": rows}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (own(mu_r=0.04), "parameters.mu_r: These rates have no resting equilibrium"),
        (own(rho=float("nan")), "parameters.rho: Must be a finite number"),
        (own(rho="2"), "parameters.rho: Must be a number"),
        (own(eta=-1), "parameters.eta: Must be between 0 and 10"),
        (own(pi=0.3, mu_r=0.5, beta=[2, 1]), "parameters.beta: With this pi"),
        (own(lamda=2), "parameters.lamda: Unknown key"),
        ({"parameters": {"lambda": 2}}, "parameters.rho: Give both lambda and rho"),
        ({"population": {"mu_r": 0.01}}, "population.mu_r: These rates"),
        ({"parameters": {"lambda": 2, "rho": 2, "beta": [0.9]}}, "parameters.beta: A cycle of 2"),
        ({"protocol": {"horizon_days": 1462}}, "horizon_days: Must be between 28 and 1,461"),
        (
            {"protocol": {"doses": [1400]}},
            "protocol.doses.0: A dose must be above 0 and at most 60",
        ),
        ({"protocol": {"doses": [10, 10]}}, "protocol.doses: List each dose once"),
        ({"protocol": {"doses": list(range(1, 8))}}, "protocol.doses: List should have at most 6"),
        ({"simulation": {"runs": 200_001}}, "simulation.runs: Must be between 0 and 200,000"),
        ({"initial": {"resting": 0, "proliferating": 0}}, "initial.resting: The two counts"),
        ({"start_date": "2026-03"}, "start_date: Must be a full date"),
        ({"start_date": "2026-02-30"}, "start_date: There is no such date"),
        ({"start_date": "9999-12-31"}, "start_date: The year must be"),
        ({"label": "a\x00b"}, "label: Must be one line"),
        (history(measurements=[COUNT | {"cd4": 0.35}]), "0.35 looks like a count in 10^9/L"),
        (history(measurements=[COUNT | {"cd4": 0}]), "cd4: Must be between 1 and 10,000"),
        (history(measurements=[{"date": "2026-03-07"}]), "measurements.0.cd4: Give a CD4 count"),
        (history(measurements=[COUNT | {"ki67_count": 400}]), "0.ki67_count: Ki67"),
        (
            history(measurements=[COUNT | {"date": "2026-04-02"}]),
            "0.date: 2026-04-02 is in the future",
        ),
        (history(measurements=[COUNT] * 2001), "at most 2000"),
        (history(injections=[{"date": "2026-03-07", "dose": 20}] * 2), "1.date: Two injections"),
        (history(measurements=[COUNT]) | {"parameters": {}}, "initial: Leave this out"),
    ],
)
def test_a_bad_request_exits_2_and_names_the_field(change, message):
    run = solve(PATIENT_A | change)
    assert (run.exit_code, run.stdout) == (2, "")
    assert message in run.stderr


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "The file is empty"),
        ('{"label": "a",\n}', "Line 2, column 1 is not JSON"),
        ("[1]", "request: Must be a JSON object"),
        ('{"weight_kg": 70, "weight_kg": 80}', "weight_kg: This key appears twice"),
        ("[" * 100_000, "nested too deeply"),
        (json.dumps({"label": "x" * 1_000_000}), "at most 1 MB"),
        (json.dumps(PATIENT_A) + '\n{"weight_kg": 7}', "Line 2: weight_kg: Must be between 20"),
    ],
    ids=range(7),
)
def test_a_bad_file_exits_2_before_anything_is_solved(content, message):
    run = solve(content)
    assert (run.exit_code, run.stdout) == (2, "")
    assert message in run.stderr


def test_a_missing_file_is_named(tmp_path):
    run = CliRunner().invoke(cli, ["solve", str(tmp_path / "absent.json")])
    assert run.exit_code == 2
    assert "absent.json: No such file" in run.stderr

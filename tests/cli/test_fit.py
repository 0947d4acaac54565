"""`il7 fit`."""

import json

import pytest
from typer.testing import CliRunner

from app.cli.main import cli
from app.planning.request import PlanRequest
from tests.support.simulated_study import OTHER_PAPER, as_csv, simulate_study

THREE_SLOTS = {"protocol": {"injections_per_cycle": 3}, "population": {"beta": [0.9, 0.7, 0.23]}}
RECORDS = simulate_study(OTHER_PAPER._replace(wild_share=0), 96, seed=0, days=60)
SHEET = as_csv(RECORDS[:6])


@pytest.fixture
def fit(tmp_path):
    def fit(*flags, sheet=SHEET, settings=THREE_SLOTS):
        (tmp_path / "trial.csv").write_text(sheet)
        text = settings if isinstance(settings, str) else json.dumps(settings)
        (tmp_path / "study.json").write_text(text, encoding="utf-8-sig")
        files = [tmp_path / "trial.csv", "--settings", tmp_path / "study.json"]
        return CliRunner().invoke(cli, ["fit", *map(str, files), *flags], catch_exceptions=False)

    return fit


def test_the_json_holds_a_population_for_a_request_and_its_intervals(fit):
    result = json.loads(fit("--json", sheet=as_csv(RECORDS)).stdout)
    request = PlanRequest(population=result["population"], parameters={"lambda": 2, "rho": 1})
    assert request.population.fitted_to == 96
    assert request.population.beta[0] == pytest.approx(OTHER_PAPER.beta_1, rel=0.1)
    rho = result["intervals"]["rho"]
    assert rho["p05"] < rho["median"] == request.population.rho < rho["p95"]


def test_the_order_of_rows_changes_nothing(fit):
    header, *rows = SHEET.splitlines()
    assert fit("--json", sheet="\n".join([header, *rows[::-1]])).stdout == fit("--json").stdout


def test_the_summary_is_for_a_person_and_a_studys_own_json_serves_as_settings(fit):
    printed = fit("--check", settings=THREE_SLOTS | {"code": "S1", "objective": {}}).stdout
    for words in (
        "fitted to 6 patients",
        "third injection",
        "left out of the fit",
        "Week 12",
        "medical device",
    ):
        assert words in " ".join(printed.split())


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"settings": "{model"}, "is not JSON"),
        ({"settings": {"modle": "paper"}}, "modle: Unknown key"),
        ({"settings": {"population": {"beta": [0.9]}}}, "population.beta"),
        ({"sheet": "subject_id,date,dose_ug_per_kg\nA,2024-01-08,20\n"}, "nothing to fit"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(fit, given, words):
    ran = fit(**given)
    assert (ran.exit_code, ran.stdout) == (2, "")
    assert words in ran.stderr

"""The table of parameters is the one source of the docs' table and of a request's bounds."""

from pathlib import Path

import pytest
from pydantic import ValidationError

from app.planning.parameters import Population, by_key, label_of
from app.planning.provenance import provenance
from solver.model import PARAMETERS


def markdown():
    lines = ["| Parameter | JSON name | Unit | Default | Allowed | Source |", "|---" * 6 + "|"]
    for row in PARAMETERS.values():
        name = f"`beta`, item {row.key[-1]}" if row.key.startswith("beta_") else f"`{row.key}`"
        allowed = "{:g} to {:g}".format(*row.bounds)
        cells = [label_of(row), name, row.unit, f"{row.default:g}", allowed, row.source]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def test_the_docs_have_the_table():
    page = (Path(__file__).parents[1] / "docs" / "model.md").read_text("utf-8")
    assert f"\n{markdown()}\n\n" in page, f"Put this table in docs/model.md:\n\n{markdown()}"


@pytest.mark.parametrize("model", ["paper", "extended"])
def test_a_population_has_every_row_with_its_default(model):
    values = by_key(Population().with_effects(3).for_model(model).model_dump())
    assert values == {row.key: row.default_in(model) for row in PARAMETERS.values()}


@pytest.mark.parametrize("row", PARAMETERS.values(), ids=PARAMETERS)
def test_a_population_refuses_a_value_beyond_either_bound(row):
    for value in (row.bounds[0] - 1e-6, row.bounds[1] + 1e-6):
        given = {row.key: value}
        if row.key.startswith("beta_"):
            given = {"beta": [value]}
        elif row.key.startswith("log_sd."):
            given = {"log_sd": {row.key.removeprefix("log_sd."): value}}
        with pytest.raises(
            ValidationError, match="Must be between {:g} and {:g}".format(*row.bounds)
        ):
            Population.model_validate(given)


def test_no_row_takes_the_papers_model_off_its_own_estimator():
    assert not Population().prior("paper").changes
    assert Population().prior("extended").changes


def test_a_value_that_a_fit_never_set_is_not_called_fitted():
    population = Population(fitted_to=40, drift=0.3)
    assert provenance(PARAMETERS["drift"], 0.3, population) == "fitted"
    assert provenance(PARAMETERS["loss_risk"], 0.03, population) == "assumed"

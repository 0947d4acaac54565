import json
import shlex

import pytest
from typer.testing import CliRunner

from app.cli.main import cli


@pytest.fixture
def il7_import(study, settings, tmp_path, monkeypatch):
    monkeypatch.setattr("app.settings.Settings", lambda: settings)

    def il7_import(table, *flags):
        (file := tmp_path / "lab.csv").write_text(table, encoding="utf-8")
        return CliRunner().invoke(cli, ["import", str(file), "--study", "S1", *flags])

    return il7_import


def test_the_command_previews_unless_told_to_commit(study, il7_import):
    table = "subject,date,cd4\nA,2026-03-02,340\nA,2026-03-09,ND"
    preview = il7_import(table)
    assert preview.exit_code == 0
    assert "row 3, column cd4: No result" in preview.stdout
    assert not study.patients()
    assert json.loads(il7_import(table, "--commit", "--json").stdout)["committed"]
    assert len(study.entries()) == 1


def test_the_flags_printed_with_a_question_answer_it(study, il7_import):
    table = "subject,date,CD4 by flow\nA,2026-03-02,340"
    asked = il7_import(table, "--commit")
    assert asked.exit_code == 2
    flags = asked.stdout.split("CD4 count: ")[1].splitlines()[0]
    assert il7_import(table, "--commit", *shlex.split(flags)).exit_code == 0
    assert study.entries() == {("A", "2026-03-02", 340, None, None)}


def test_a_refused_row_fails_the_command_unless_left_out(study, il7_import):
    table = "subject,date,cd4\nA,2026-03-02,340\nA,2026-03,350"
    assert il7_import(table, "--commit").exit_code == 2
    assert not study.entries()
    assert il7_import(table, "--commit", "--leave-out").exit_code == 0
    assert len(study.entries()) == 1


def test_a_malformed_flag_is_named(il7_import):
    result = il7_import("subject,date,cd4", "--column", "cd4")
    assert result.exit_code == 2
    assert "NAME=VALUE" in result.stderr


def test_the_flags_printed_for_a_columns_values_answer_it(study, il7_import):
    table = "subject,date,dose,erledigt\nA,2026-03-02,20,ja\nA,2026-03-09,20,nein"
    line = next(line for line in il7_import(table).stdout.splitlines() if "(proposed)" in line)
    assert il7_import(table, "--commit", *shlex.split(line[line.index("--value") :])).exit_code == 0
    assert study.entries() == {("A", "2026-03-02", None, None, 20)}


def test_the_command_accepts_the_proposal_but_guesses_no_date(study, il7_import):
    table = "Trial ID,Collected,CD4\nUK-1,{},340"
    assert "--accept-proposal" in il7_import(table.format("2026-03-02")).stdout
    assert il7_import(table.format("2026-03-02"), "--commit").exit_code == 2
    assert il7_import(table.format("02/03/2026"), "--commit", "--accept-proposal").exit_code == 2
    assert il7_import(table.format("2026-03-02"), "--commit", "--accept-proposal").exit_code == 0
    assert study.entries() == {("UK-1", "2026-03-02", 340, None, None)}


def test_the_command_undoes_an_import(study, il7_import):
    printed = il7_import("subject,date,cd4\nA,2026-03-02,340", "--commit").stdout
    import_id = printed.split("undo-import ")[1].split()[0]
    undone = CliRunner().invoke(
        cli, ["undo-import", import_id, "--study", "S1", "--reason", "Typo"]
    )
    assert undone.exit_code == 0
    assert not study.entries()

import tomllib
from pathlib import Path

from typer.testing import CliRunner

from app.cli.main import cli


def test_the_version_is_the_projects():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    answer = CliRunner().invoke(cli, ["--version"])
    assert (answer.exit_code, answer.output) == (0, f"il7 {project['project']['version']}\n")

"""`il7` commands run in this process, which is quicker than starting one."""

import os

from typer.testing import CliRunner

from app.cli.main import cli
from tests.support.processes import environment


def il7(settings, *arguments):
    unset = dict.fromkeys(name for name in os.environ if name.startswith("IL7_"))
    env = unset | environment(settings) | {"COLUMNS": "120"}
    return CliRunner().invoke(
        cli, [str(part) for part in arguments], env=env, catch_exceptions=False
    )

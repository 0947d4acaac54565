"""The docs' commands run as they are written, against a real server."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from app.planning.request import PlanRequest
from tests.support.processes import environment

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.fixture
def shell(live_server, tmp_path):
    if not (shutil.which("curl") and shutil.which("bash")):
        assert not os.environ.get("CI"), "CI must run the docs' commands: install curl."
        pytest.skip("curl or bash is not on PATH.")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")

    def shell(commands, **variables):
        script = "\n".join(commands).replace("http://127.0.0.1:8000", live_server.url)
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        ran = subprocess.run(
            ["bash", "-euo", "pipefail", "-c", script.replace(".venv/bin/", "")],
            cwd=tmp_path,
            env=environment(live_server.settings) | {"PATH": path, "no_proxy": "*"} | variables,
            capture_output=True,
            text=True,
        )
        assert ran.returncode == 0, ran.stdout + ran.stderr
        return ran.stdout

    return shell


def test_the_readmes_curl_commands_lead_to_patient_bs_cost_and_pdf(shell, tmp_path):
    shell(block for block in blocks("README.md", "sh") if "curl" in block)
    result = json.loads((tmp_path / "plan.json").read_text("utf-8"))["result"]
    assert result["expected_cost"] == pytest.approx(9.65, abs=0.05)
    assert (tmp_path / "plan.pdf").read_bytes().startswith(b"%PDF")


def test_the_api_guide_and_its_httpx_example_run(shell):
    printed = shell(blocks("docs/api.md", "sh"))
    assert re.search(r"Inject 20 µg/kg \(1,400 µg\) on .*\n(.*\n)+Saved plan.pdf", printed)
    assert '"cards":[{"summary":"IL-7: ' in printed


def test_the_import_guide_runs(shell, live_server):
    with live_server.client() as client:
        client.post("/api/v1/studies", json={"code": "DEMO", "name": "Docs"}).raise_for_status()
        shell(blocks("docs/importing.md", "sh"), URL=live_server.url, TOKEN=live_server.token())
        patient = client.get("/api/v1/studies/DEMO/patients/S-003").json()
    assert patient["measurements"] == [{"date": "2026-04-03", "cd4": 350}]


def test_the_documented_defaults_are_the_real_ones():
    [shown] = map(json.loads, blocks("docs/api.md", "json"))
    assert PlanRequest.model_validate(shown) == PlanRequest(parameters=shown["parameters"])


def test_the_python_example_runs(capsys):
    exec(*blocks("docs/api.md", "python"))
    assert capsys.readouterr().out.startswith("[(1, 1, 20.0), (71, 1, 20.0), (236, 1, 20.0)]")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]

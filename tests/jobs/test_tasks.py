"""Tasks under real workers."""

import psutil
import pytest

from tests.support.processes import is_running, wait_until
from tests.support.tasks import start_squares

QUICK = {"parameters": {"lambda": 2.55, "rho": 2.06}, "simulation": {"runs": 0}}


@pytest.fixture
def start(client, session, settings):
    client.post("/api/v1/studies", json={"code": "S1", "name": "One"}).raise_for_status()

    def start(*numbers):
        task = start_squares(session, *numbers, folder=settings.data_dir)
        return f"/api/v1/studies/S1/tasks/{task.id}"

    return start


def processes_of(settings, piece):
    """The process of each try at a piece."""
    file = settings.data_dir / "pieces"
    lines = file.read_text().splitlines() if file.exists() else []
    return [int(pid) for name, pid in map(str.split, lines) if name == piece]


def ended(client, url):
    wait_until(lambda: client.get(url).json()["finished_at"], "the task to end")
    return client.get(url).json()


def test_a_task_gives_way_to_plans_and_outlives_its_worker(client, settings, start, start_worker):
    url, worker = start(2, "hold", 3), start_worker()
    [child] = wait_until(lambda: processes_of(settings, "hold"), "the piece to begin")
    assert psutil.Process(child).nice() == min(psutil.Process(worker.process.pid).nice() + 10, 19)
    plan = client.post("/api/v1/plans", json=QUICK).headers["location"]
    assert client.get(plan, params={"wait": 240}).json()["status"] == "done"

    worker.process.kill()
    wait_until(lambda: not is_running(child), "the orphan to end")
    (settings.data_dir / "release").touch()
    start_worker()
    assert ended(client, url)["result"] == {"squares": [4, 0, 9], "negated": [-13]}
    assert len(processes_of(settings, "2")) == 1


def test_a_worker_goes_on_after_tasks_that_end_badly(client, settings, start, start_worker):
    held, worker = start("hold"), start_worker()
    [child] = wait_until(lambda: processes_of(settings, "hold"), "the piece to begin")
    client.post(f"{held}/cancel").raise_for_status()
    wait_until(lambda: not is_running(child), "the piece to be stopped")

    for piece, error in {"refuse": "too few", "raise": "3 times", "crash": "3 times"}.items():
        assert error in ended(client, start(piece))["error"]
    assert ended(client, start(4))["status"] == "done"
    assert "RuntimeError" in worker.output
    assert "RAISE-001" not in worker.output

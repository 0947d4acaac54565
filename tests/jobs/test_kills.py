"""Real processes, really killed."""

import os
import re
import signal
import sys
from pathlib import Path

import psutil
import pytest
from sqlalchemy import update

from app.jobs.tables import Heartbeat
from tests.support.processes import Server, is_running, wait_until

QUICK = {"parameters": {"lambda": 2.55, "rho": 2.06}, "simulation": {"runs": 0}}


def submit(client, label="plain"):
    response = client.post("/api/v1/plans", json=QUICK | {"label": label})
    assert response.status_code == 202, response.text
    return response.json()["id"]


def read(client, plan_id):
    return client.get(f"/api/v1/plans/{plan_id}").json()


def ended(client, plan_id):
    wait_until(lambda: read(client, plan_id)["status"] in ("done", "failed"), "the plan to end")
    return read(client, plan_id)


def solves(settings):
    """The label and the process of each solve that began."""
    file = settings.data_dir / "solves"
    lines = file.read_text().splitlines() if file.exists() else []
    return [(label, int(pid)) for label, pid in map(str.split, lines)]


def ready_workers(process):
    return [int(pid) for pid in re.findall(r"Worker (\d+) is ready", process.output)]


def listening_sockets(pid):
    return [c for c in psutil.Process(pid).net_connections() if c.status == psutil.CONN_LISTEN]


def freeze_between_writes(worker, database):
    """Frozen inside a write, it would hold that lock against everyone until it woke."""
    with database.session() as session:
        session.execute(update(Heartbeat).values(at=Heartbeat.at))
        worker.process.send_signal(signal.SIGSTOP)
        wait_until(
            lambda: psutil.Process(worker.process.pid).status() == psutil.STATUS_STOPPED,
            "it to stop",
        )


def test_of_two_workers_one_is_killed_for_good_mid_solve(client, settings, start_worker):
    workers = {worker.process.pid: worker for worker in (start_worker(), start_worker())}
    wait_until(lambda: all(map(ready_workers, workers.values())), "both workers")
    held = submit(client, "hold")
    [(_, victim)] = wait_until(lambda: solves(settings), "the solve to begin")
    assert read(client, held)["status"] == "running"
    workers.pop(victim).kill()
    others = [submit(client) for _ in range(3)]
    (settings.data_dir / "release").touch()

    assert [ended(client, plan)["status"] for plan in (held, *others)] == ["done"] * 4
    [survivor] = workers
    assert sorted(solves(settings)[1:]) == [("hold", survivor)] + [("plain", survivor)] * 3


def test_a_frozen_worker_that_wakes_changes_nothing_and_works_on(client, database, start_worker):
    settings = database.settings
    frozen, held = start_worker(), submit(client, "hold")
    wait_until(lambda: solves(settings), "the solve to begin")
    freeze_between_writes(frozen, database)
    (settings.data_dir / "release").touch()
    other = start_worker()
    first_answer = ended(client, held)
    ended(client, submit(client))
    other.kill()

    frozen.process.send_signal(signal.SIGCONT)
    assert ended(client, submit(client))["status"] == "done"
    assert first_answer["status"] == "done"
    assert read(client, held) == first_answer


def test_a_plan_that_keeps_raising_fails_and_blocks_no_other(client, settings, start_worker):
    bad, good = submit(client, "raise"), submit(client)
    worker = start_worker()
    assert "tried 5 times" in ended(client, bad)["error"]
    assert read(client, good)["status"] == "done"
    assert [label for label, _ in solves(settings)].count("raise") == 5
    assert "RuntimeError" in worker.output
    assert "RAISE-001" not in worker.output


@pytest.mark.parametrize(("label", "exit_code"), [("crash", -signal.SIGKILL), ("hang", 1)])
def test_a_plan_that_ends_its_workers_fails(client, start_worker, label, exit_code):
    bad = submit(client, label)
    assert start_worker(attempts=1, seconds=0.2).process.wait(240) == exit_code
    good = submit(client)
    start_worker(attempts=1)
    assert "crashed or took too long" in ended(client, bad)["error"]
    assert ended(client, good)["status"] == "done"


def test_a_clinicians_plan_passes_a_scripts_backlog(client_for, settings, start_worker):
    script, clinician = client_for("clinician"), client_for("clinician")
    submit(script, "hold")
    for _ in range(15):
        submit(script, "backlog")
    start_worker()
    wait_until(lambda: solves(settings), "the solve to begin")
    urgent = submit(clinician, "urgent")
    (settings.data_dir / "release").touch()
    ended(clinician, urgent)
    assert [label for label, _ in solves(settings)].index("urgent") <= 4


def test_accepted_plans_survive_kills_of_the_server_and_its_worker(settings):
    with Server(settings, "--workers", 0) as server, server.client() as client:
        plans = [submit(client) for _ in range(10)]
        server.kill()  # They are stored, and nothing has queued them.

        server.command[-1] = "1"
        server.start()
        first = ended(client, plans[0])
        server.kill()

        server.start()
        assert [ended(client, plan)["status"] for plan in plans] == ["done"] * 10
        assert read(client, plans[0]) == first
        assert client.get("/api/v1/plans").json()["total"] == 10


def test_a_killed_worker_is_replaced_and_none_outlives_its_server(settings):
    with Server(settings) as server, server.client() as client:
        [first] = wait_until(lambda: ready_workers(server), "the worker")
        os.kill(first, signal.SIGKILL)
        assert ended(client, submit(client))["status"] == "done"
        assert client.get("/healthz").json() == {"status": "ok", "workers": 1}
        second = wait_until(lambda: ready_workers(server)[1:], "its replacement")[0]
        assert listening_sockets(second) == []
        if sys.platform == "linux":  # A thread blocked on standard input hangs imports on Windows.
            assert Path(f"/proc/{second}/fd/0").readlink() == Path(os.devnull)
        assert len(listening_sockets(server.process.pid)) == 1

        server.process.kill()
        wait_until(lambda: not is_running(second), "the orphan to end")

"""A real server and its workers, on loopback. Needs Linux.

    python -m benchmarks.service [latency] [tasks] [cohort] [kills] [outages]

The first three are the default: the others take minutes, and time nothing.
To use PostgreSQL, put `python -m tests.support.postgres` in front. `outages` needs it.
"""

import argparse
import datetime as dt
import json
import random
import re
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import httpx
import psutil
from sqlalchemy import Text, cast, func, select

from app.actor import SYSTEM
from app.database import Database
from app.jobs.plans import plans_by_status
from app.plans.tables import Plan, StoredValueFunction
from benchmarks.measuring import Targets, Timing, duration, row, timed, timed_once
from benchmarks.planning import EXAMPLES, LARGEST
from tests.support.databases import POSTGRES, empty_database
from tests.support.processes import Process, Server, peak_megabytes, wait_until
from tests.support.relay import Relay
from tests.support.tasks import start_squares

PLANS, CLIENTS, PATIENTS = 1_000, 20, 10_000


@contextmanager
def serving(workers: int) -> Iterator[tuple[Server, httpx.Client]]:
    with (
        tempfile.TemporaryDirectory() as folder,
        empty_database(Path(folder)) as settings,
        Server(settings, "--workers", workers) as server,
        server.client("admin") as client,
    ):
        wait_until(lambda: server.output.count("is ready") == workers, "the workers")
        yield server, client


def workers_of(server: Server) -> list[psutil.Process]:
    return psutil.Process(server.process.pid).children()


def solved(client: httpx.Client, request: dict[str, Any]) -> None:
    plan = client.post("/api/v1/plans", json=request).raise_for_status().json()
    assert client.get(f"/api/v1/plans/{plan['id']}?wait=200").json()["status"] == "done"


def patient_b(number: int) -> dict[str, Any]:
    """Return a variant of patient B that shares its value function with no other."""
    request = json.loads((EXAMPLES / "patient-b.json").read_text())
    request["parameters"]["lambda"] += number / 1e4
    return request | {"label": f"plan {number}"}


def latency(targets: Targets) -> None:
    with serving(workers=1) as (server, client):
        times, pause = [], random.Random(0)
        for number in range(60):
            time.sleep(pause.uniform(0.05, 0.25))  # Out of step with the worker's polling.
            times.append(timed_once(partial(solved, client, patient_b(number))))
        seconds, units = (sorted(column) for column in zip(*times, strict=True))
        row("Submit to `done`, median", duration(seconds[30]), "")
        targets.units("Submit to `done`, 95th percentile of 60", Timing(seconds[56], units[56]), 6)

        with server.database.session() as session:
            text = func.length(cast(Plan.request, Text)) + func.length(cast(Plan.result, Text))
            result = session.scalar(select(func.avg(text)))
            values = session.scalar(select(func.avg(func.length(StoredValueFunction.content))))
        sizes = f"{float(result) / 1e3:.0f} kB and {float(values) / 1e3:.0f} kB"
        row("Stored for a plan: its result, and its value function", sizes, "")

        started = time.perf_counter()
        solved(client, LARGEST)
        row("The largest problem, 200,000 runs", duration(time.perf_counter() - started), "")
        peak = peak_megabytes(workers_of(server)[0].pid)
        targets.check("The worker's peak memory, after it", f"{peak:.0f} MB", "500 MB", peak <= 500)


def tasks(targets: Targets) -> None:
    """Time the worst case: a plan and a task that never pauses, on the same core."""
    script = (sys.executable, "-m", "tests.support.scripted_worker", 5, 600)
    with serving(workers=0) as (server, client), Process(server.settings, *script) as worker:
        psutil.Process(worker.process.pid).cpu_affinity(psutil.Process().cpu_affinity()[:1])
        client.post("/api/v1/studies", json={"code": "S1", "name": "One"}).raise_for_status()
        numbers = count()

        def median_time() -> Timing:
            return timed(
                lambda: solved(client, patient_b(next(numbers))), summary=statistics.median
            )

        alone = median_time()
        with server.database.session(SYSTEM) as session:
            start_squares(session, "spin", folder=server.settings.data_dir)
        wait_until((server.settings.data_dir / "pieces").exists, "the task to begin")
        shared = median_time()
        delay = Timing(shared.seconds - alone.seconds, shared.units - alone.units)
        targets.units(f"A task's delay of a plan that takes {duration(alone.seconds)}", delay, 10)


def submit_until_ended(client: httpx.Client, number: int) -> str:
    """Wait for a plan as a careful client would, repeating after no answer or a 503."""
    request = patient_b(number) | {"simulation": {"runs": 200}}
    key, plan = {"Idempotency-Key": str(number)}, None
    deadline = time.monotonic() + 600
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if plan is None:
                answer = client.post("/api/v1/plans", json=request, headers=key)
            else:
                answer = client.get(f"/api/v1/plans/{plan}?wait=30")
            if answer.status_code != 503:
                plan = answer.raise_for_status().json()["id"]
                if answer.json()["status"] in ("done", "failed"):
                    return str(plan)
                continue
        time.sleep(0.2)
    raise TimeoutError(f"Plan {number} did not end.")


def check_each_ended_once(
    targets: Targets, work: str, database: Database, answered: set[str], asked: int
) -> None:
    with database.session() as session:
        stored = session.execute(select(Plan.id, Plan.status)).all()
        endings = plans_by_status(session)["done"]
    done = {plan for plan, status in stored if status == "done"}
    lost = asked - len(answered & done)
    doubled = len(stored) - len(answered) + endings - len(done)
    targets.check(work, f"{lost} lost, {doubled} doubled", "none", not (lost or doubled))


def kills(targets: Targets) -> None:
    with serving(workers=2) as (server, client):
        stop, killed = threading.Event(), {"worker": 0, "all": 0}

        def keep_killing() -> None:
            while not stop.wait(10):
                if sum(killed.values()) % 3:
                    workers_of(server)[0].kill()
                    killed["worker"] += 1
                else:
                    server.kill()
                    server.start()
                    killed["all"] += 1

        killer, started = threading.Thread(target=keep_killing), time.perf_counter()
        killer.start()
        try:
            with ThreadPoolExecutor(CLIENTS) as clients:
                answered = set(clients.map(partial(submit_until_ended, client), range(PLANS)))
        finally:
            stop.set()
            killer.join()
        taken = duration(time.perf_counter() - started)
        work = (
            f"{PLANS:,} plans from {CLIENTS} clients in {taken}, with a worker killed "
            f"{killed['worker']} times and everything {killed['all']} times"
        )
        check_each_ended_once(targets, work, server.database, answered, PLANS)


def outages(targets: Targets) -> None:
    if not POSTGRES:
        row("Cut and stalled connections", "not run: it needs PostgreSQL", "")
        return
    with (
        tempfile.TemporaryDirectory() as folder,
        empty_database(Path(folder)) as settings,
        closing(Database(settings)) as direct,
        Relay(settings) as relay,
        Server(relay.settings, "--workers", 2) as server,
        server.client("admin") as client,
        ThreadPoolExecutor(4) as clients,
    ):
        wait_until(lambda: server.output.count("is ready") == 2, "the workers")
        stop, numbers, answered = threading.Event(), count(), []

        def keep_asking() -> None:
            while not stop.is_set():
                answered.append(submit_until_ended(client, next(numbers)))

        def at_commit(after: str, fault: str) -> None:
            assert relay.at_commit(after, fault).wait(240), f"Nothing sent {after}."
            if relay.is_refusing:
                time.sleep(20)  # Longer than anyone asks what became of a commit.
                relay.is_refusing = False

        # The commits that store a plan, claim it, and store its result.
        commits = ("INSERT INTO plans", "recovery_attempts=(", "INSERT INTO value_functions")
        ways = ("cut", "lose reply", "lose reply and refuse", "stall")
        faults = [partial(at_commit, after, way) for after in commits for way in ways]
        faults += [relay.cut_all, relay.stall_all]
        asking, started = [clients.submit(keep_asking) for _ in range(4)], time.perf_counter()
        try:
            for fault in faults:
                fault()
                enough = len(answered) + 4
                wait_until(lambda enough=enough: len(answered) >= enough, "plans to end again")
        finally:
            stop.set()
        for asker in asking:
            asker.result()
        asked, taken = next(numbers), duration(time.perf_counter() - started)
        work = f"{asked} plans in {taken}, with connections cut or stalled in {len(faults)} ways"
        check_each_ended_once(targets, work, direct, set(answered), asked)
        row("Workers that were restarted meanwhile", server.output.count("is ready") - 2, "")


def cohort(targets: Targets) -> None:
    lines, first = ["subject,date,cd4,dose"], dt.datetime.now(dt.UTC).date() - dt.timedelta(days=99)
    for patient in range(PATIENTS):
        for visit in range(10):
            date, cd4 = first + dt.timedelta(weeks=visit), (500 if visit else 280) + patient % 99
            lines.append(f"S{patient:05},{date},{cd4},{'' if visit else 20}")
    with serving(workers=1) as (_, client):
        client.post("/api/v1/studies", json={"code": "B", "name": "Benchmark"}).raise_for_status()
        file = {"file": "\n".join(lines).encode()}
        client.post("/api/v1/studies/B/imports?commit=true", files=file).raise_for_status()
        started = time.perf_counter()
        solved(client, patient_b(0))
        row(
            f"A clinician's plan, with {PATIENTS:,} waiting",
            duration(time.perf_counter() - started),
            "",
        )

        def page(path: str) -> str:
            return client.get(path).raise_for_status().text

        wait_until(lambda: page("/studies/B").count("Inject ") >= 50, "a page of plans")
        patient = re.findall(r"/studies/B/patients/\w+", page("/studies/B"))[0]
        for name, path in {"The worklist": "/studies/B", "A patient's page": patient}.items():
            work = f"{name}, with {PATIENTS:,} patients and the worker busy"
            targets.units(work, timed(partial(page, path), 21, summary=statistics.median), 2)


def main() -> None:
    parts = {part.__name__: part for part in (latency, tasks, cohort, kills, outages)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    chosen = [parts[name] for name in parser.parse_args().parts or list(parts)[:3]]
    with Targets() as targets:
        for part in chosen:
            part(targets)


if __name__ == "__main__":
    main()

"""A real server and its workers, on loopback. Needs Linux.

    python -m benchmarks.service [latency] [kills] [cohort]

To use PostgreSQL, put `python -m tests.support.postgres` in front.
"""

import argparse
import datetime as dt
import json
import random
import re
import statistics
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import httpx
import psutil
from sqlalchemy import Text, cast, func, select

from app.patients.tables import Plan
from app.plans.tables import ValueFunction
from benchmarks.measuring import Targets, duration, row, seconds
from benchmarks.planning import EXAMPLES, LARGEST
from tests.support.databases import empty_database
from tests.support.processes import Server, peak_megabytes, wait_until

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
    """Each with a value function of its own."""
    request = json.loads((EXAMPLES / "patient-b.json").read_text())
    request["parameters"]["lambda"] += number / 1e4
    return request | {"label": f"plan {number}"}


def latency(targets: Targets) -> None:
    with serving(workers=1) as (server, client):
        times, pause = [], random.Random(0)
        for number in range(100):
            time.sleep(pause.uniform(0.05, 0.25))  # Out of step with the worker's polling.
            started = time.perf_counter()
            solved(client, patient_b(number))
            times.append(time.perf_counter() - started)
        row("Submit to `done`, median", duration(statistics.median(times)), "")
        targets.time("Submit to `done`, 95th percentile", sorted(times)[94], 0.6)

        with server.database.session() as session:
            text = func.length(cast(Plan.request, Text)) + func.length(cast(Plan.result, Text))
            result = session.scalar(select(func.avg(text)))
            values = session.scalar(select(func.avg(func.length(ValueFunction.content))))
        sizes = f"{float(result) / 1e3:.0f} kB and {float(values) / 1e3:.0f} kB"
        row("Stored for a plan: its result, and its value function", sizes, "")

        started = time.perf_counter()
        solved(client, LARGEST)
        row("The largest problem, 200,000 runs", duration(time.perf_counter() - started), "")
        peak = peak_megabytes(workers_of(server)[0].pid)
        targets.check("The worker's peak memory, after it", f"{peak:.0f} MB", "500 MB", peak <= 500)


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

        def see_through(number: int) -> str:
            """As a careful client would: it repeats what got no answer, under the same key."""
            request = patient_b(number) | {"simulation": {"runs": 200}}
            key, plan = {"Idempotency-Key": str(number)}, None
            while True:
                with suppress(httpx.TransportError):
                    if plan is None:
                        answer = client.post("/api/v1/plans", json=request, headers=key)
                        plan = answer.raise_for_status().json()["id"]
                    status = client.get(f"/api/v1/plans/{plan}?wait=30").json()["status"]
                    if status in ("done", "failed"):
                        return str(plan)
                time.sleep(0.2)

        killer, started = threading.Thread(target=keep_killing), time.perf_counter()
        killer.start()
        try:
            with ThreadPoolExecutor(CLIENTS) as clients:
                answered = set(clients.map(see_through, range(PLANS)))
        finally:
            stop.set()
            killer.join()
        taken = duration(time.perf_counter() - started)
        with server.database.session() as session:
            stored = session.execute(select(Plan.id, Plan.status)).all()
        lost = PLANS - len(answered & {plan for plan, status in stored if status == "done"})
        doubled = len(stored) - len(answered)
        work = (
            f"{PLANS:,} plans from {CLIENTS} clients in {taken}, with a worker killed "
            f"{killed['worker']} times and everything {killed['all']} times"
        )
        targets.check(work, f"{lost} lost, {doubled} doubled", "none", not (lost or doubled))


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
            targets.time(work, seconds(partial(page, path), 21), 0.2)


def main() -> None:
    parts = {part.__name__: part for part in (latency, kills, cohort)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    chosen = [parts[name] for name in parser.parse_args().parts or parts]
    with Targets() as targets:
        for part in chosen:
            part(targets)


if __name__ == "__main__":
    main()

"""A followed patient's whole plan, beside that of commit 408dfc0. Needs git and this history.

python -m benchmarks.against_release

Each version plans the same requests in a process of its own, in turns, and is timed in CPU time.
The Monte Carlo error is the standard deviation of a figure over the seeds.
"""

import io
import json
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from benchmarks.measuring import Targets, duration, heading, row
from benchmarks.planning import followed

RELEASE, SEEDS, TARGET = "408dfc0", 20, 0.4
ROOT = Path(__file__).parents[1]
_PLANNER = """
import json, sys, time
from app.planning.planner import make_plan
from app.planning.request import PlanRequest
for line in sys.stdin:
    request, started = PlanRequest.model_validate_json(line), time.process_time()
    plan = make_plan(request)
    plan.value_function
    taken = time.process_time() - started
    print(json.dumps(plan.result.simulation.model_dump() | {"seconds": taken}), flush=True)
"""


def release_folder() -> Path:
    """Return the release's source. It is kept, so that its kernels are compiled only once."""
    folder = Path(tempfile.gettempdir()) / f"il7-planner-{RELEASE}"
    if not folder.exists():
        command = ["git", "archive", RELEASE, "app", "solver"]
        archive = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def planned_in(planner: subprocess.Popen[str], request: str) -> dict[str, float]:
    print(request, file=planner.stdin, flush=True)
    return json.loads(planner.stdout.readline())


def main() -> None:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen(
            [sys.executable, "-c", _PLANNER], cwd=release_folder(), **pipes
        ) as release,
        subprocess.Popen([sys.executable, "-c", _PLANNER], cwd=ROOT, **pipes) as current,
    ):
        heading("Model", "Version", "Time", "Error of the burden", "Of injections", "Of days below")
        ratios = {}
        for model in ("extended", "paper"):
            body = followed(30, model).model_dump(mode="json", by_alias=True, exclude_unset=True)
            requests = [json.dumps(body | {"simulation": {"seed": n}}) for n in range(SEEDS + 1)]
            turns = [(planned_in(release, each), planned_in(current, each)) for each in requests]
            times = []
            for name, plans in zip((RELEASE, "This"), zip(*turns[1:], strict=True), strict=True):
                times.append(statistics.median(plan["seconds"] for plan in plans))
                figures = ("cost", "injections", "days_below")
                errors = (statistics.stdev(plan[figure] for plan in plans) for figure in figures)
                row(model, name, duration(times[-1]), *(f"{error:.2g}" for error in errors))
            ratios[model] = times[1] / times[0]
    with Targets() as targets:
        for model, ratio in ratios.items():
            work = f"A whole plan from 30 counts, over the release's: {model}"
            targets.check(work, f"{ratio:.2f}", f"{TARGET}", ratio <= TARGET)


if __name__ == "__main__":
    main()

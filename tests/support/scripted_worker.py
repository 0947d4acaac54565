"""The real `il7 worker`, with a quick pulse and with faults that a plan's label orders.

`hold`: wait mid-solve until the data folder has a file `release`. `raise`, `crash`, `hang`: fail.
"""

import os
import signal
import sys
import time
from functools import partial


def scripted(folder, solve, request):
    if not request.label:  # The worker's warm-up.
        return solve(request)
    with (folder / "solves").open("a") as solves:
        print(request.label, os.getpid(), file=solves)
    if request.label == "raise":
        raise RuntimeError(f"CD4 of subject {request.label.upper()}-001")
    if request.label == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    while request.label == "hang" or (
        request.label == "hold" and not (folder / "release").exists()
    ):
        time.sleep(0.02)
    return solve(request)


if __name__ == "__main__":
    # Imported here, because a worker's child process loads this module too.
    from app.cli.main import cli
    from app.planning import planner
    from app.settings import Settings

    planner.make_plan = partial(scripted, Settings().data_dir, planner.make_plan)

    from app.jobs import dispatch, heartbeats, queue, worker
    from tests.support.squares import SQUARES

    queue.LOST_CLAIM_SECONDS = 1.0
    heartbeats.BEAT_SECONDS = 0.2
    dispatch.MAX_ATTEMPTS = int(sys.argv[1])
    worker.PLAN_LIMIT_SECONDS = float(sys.argv[2])
    worker.KINDS.append(SQUARES)
    cli(["worker"])

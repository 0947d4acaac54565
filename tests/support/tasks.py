"""Starting a small task, and working off tasks with no worker."""

from app.errors import Refusal
from app.studies.service import get_study
from app.tasks import pieces
from app.tasks.service import start_task
from tests.support.squares import SQUARES


def start_squares(session, *numbers, code="S1", folder=None):
    given = {"numbers": numbers, "folder": folder}
    study = get_study(session, code)
    return start_task(session, study, SQUARES, given, {"count": len(numbers)})


def finish_tasks(session, kinds):
    """Do every waiting piece in this process."""
    while claim := pieces.claim_next(session, kinds, "test", lambda _: ()):
        try:
            pieces.complete(session, claim, claim.compute())
        except Refusal as refusal:
            pieces.fail(session, claim, str(refusal))

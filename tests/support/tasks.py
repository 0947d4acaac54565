"""Starting a small task, and working off tasks with no worker."""

from app.actor import SYSTEM
from app.errors import Refusal
from app.studies.service import get_study
from app.tasks import pieces
from app.tasks.service import start_task
from tests.support.squares import SQUARES


def start_squares(session, *numbers, code="S1", folder=None):
    given = {"numbers": numbers, "folder": folder}
    study = get_study(session, SYSTEM, code)
    return start_task(session, SYSTEM, study, SQUARES, given, {"count": len(numbers)})


def finish_tasks(session, kinds):
    """Do every waiting piece in this process."""
    known = {kind.name: kind for kind in kinds}
    while claim := pieces.take(session, known, "test", lambda _: ()):
        try:
            pieces.hand_in(session, claim, claim.compute())
        except Refusal as refusal:
            pieces.fail(session, claim, str(refusal))

"""Every route is walked as a nurse, so a new one is closed to them until it is listed here."""

from tests.support.study import filled_study
from tests.web.test_access import REFUSED, Walker, as_monitor

RECORDING = ("/measurements", "/samples", "/injections", "/weights", "/correction", "/void")


def as_nurse(method, path, answer):
    # The walk's API call ends a hold, and its page places one.
    is_recording = path.endswith((*RECORDING, "/as-advised")) or (
        path.endswith("/hold") and not path.startswith("/api/")
    )
    return answer.status_code not in REFUSED if is_recording else as_monitor(method, path, answer)


def test_a_nurse_changes_nothing_but_entries_and_holds(app, session, signed_in, client_for):
    walker = Walker(app, session, filled_study(client_for("clinician"), session))
    nurse = signed_in("nurse", ["S1"])
    assert walker.faults(nurse, as_nurse, nurse.user.key) == []

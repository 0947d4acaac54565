import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from sqlalchemy import select

from app.actor import SYSTEM
from app.audit.tables import AuditEntry
from app.display import environment
from app.errors import QueueFull, TooLarge
from app.jobs.worker import KINDS
from app.tasks import kinds, pieces
from app.tasks.tables import Piece
from tests.support.squares import SQUARES
from tests.support.tasks import finish_tasks, start_squares


@pytest.fixture
def tasks_url(client):
    for code in ("S1", "S2"):
        client.post("/api/v1/studies", json={"code": code, "name": code}).raise_for_status()
    return "/api/v1/studies/S1/tasks"


def take(session, worker_id, living=("a", "b")):
    return pieces.claim_next(session, [SQUARES], worker_id, lambda _: living)


def do(session, claim):
    pieces.complete(session, claim, claim.compute())


@pytest.mark.parametrize(
    ("numbers", "result"),
    [((3, 1, 2), {"squares": [9, 1, 4], "negated": [-14]}), ((), {"squares": [], "negated": []})],
)
def test_the_queue_and_a_single_process_agree(client, session, tasks_url, numbers, result):
    url = f"{tasks_url}/{start_squares(session, *numbers).id}"
    assert client.get(url).json()["result"] is None
    finish_tasks(session, [SQUARES])
    task = client.get(url).json()
    assert (task["status"], task["progress"], task["result"]) == ("done", 1, result)
    assert kinds.run_here(SQUARES, {"numbers": np.array(numbers)}) == result
    assert session.scalars(select(Piece)).all() == []
    assert client.post(f"{url}/cancel").status_code == 409


def test_pieces_may_end_in_any_order_and_more_than_once(client, session, tasks_url):
    task = start_squares(session, 2, 3)
    do(session, take(session, "a"))
    first, second = take(session, "a"), take(session, "b")
    assert take(session, "c") is None
    do(session, second)
    pieces.complete(session, second, "1000")
    shown = client.get(f"{tasks_url}/{task.id}").json()
    assert (shown["stage"], shown["progress"]) == ("Squaring", 3 / 8)
    do(session, first)
    finish_tasks(session, [SQUARES])
    assert task.result == {"squares": [4, 9], "negated": [-13]}


@pytest.mark.usefixtures("tasks_url")
def test_a_piece_is_tried_three_times_but_a_lost_reply_or_a_stop_costs_no_try(session):
    task = start_squares(session, 2)
    for _ in range(5):
        assert take(session, "a")
        pieces.release(session, take(session, "a"), counts_as_try=False)
    assert all(take(session, f"doomed {number}") for number in range(3))
    assert take(session, "a") is None
    assert task.status == "failed"
    assert "tried 3 times" in task.error


@pytest.mark.usefixtures("tasks_url")
def test_a_short_task_does_not_wait_out_a_long_one(session):
    long, short = start_squares(session, *range(50)), start_squares(session, 1, code="S2")
    for _ in range(10):
        do(session, take(session, "a"))
    assert (long.status, short.status) == ("running", "done")


def test_cancelling_is_audited_once_and_late_work_is_dropped(client, session, tasks_url):
    url = f"{tasks_url}/{start_squares(session, 2).id}"
    claim = take(session, "a")
    assert [client.post(f"{url}/cancel").json()["status"] for _ in "12"] == ["cancelled"] * 2
    assert pieces.open_piece(session, claim) is None
    do(session, claim)
    assert take(session, "a") is None
    actions = select(AuditEntry.action).where(AuditEntry.target == f"task:{claim.task_id}")
    assert sorted(session.scalars(actions)) == ["task.cancelled", "task.started"]


def test_a_task_belongs_to_its_study(client, client_for, session, tasks_url):
    url = f"{tasks_url}/{start_squares(session, 2).id}"
    assert client.get(url.replace("S1", "S2")).status_code == 404
    assert client_for("clinician", ["S2"]).get(url).status_code == 404
    assert client_for("monitor").post(f"{url}/cancel").status_code == 403
    totals = [client.get(tasks_url, params={"kind": k}).json()["total"] for k in ("squares", "fit")]
    assert totals == [1, 0]


@pytest.mark.usefixtures("tasks_url")
def test_limits_are_named(session, monkeypatch):
    monkeypatch.setattr(kinds, "MAX_PIECES", 2)
    many, refused, _ = (start_squares(session, *each) for each in ([1, 2, 3], ["refuse"], [1]))
    with pytest.raises(QueueFull, match="3 unfinished tasks"):
        start_squares(session, 1)
    finish_tasks(session, [SQUARES])
    assert "the limit is 2" in many.error
    assert refused.error == "There are too few counts."
    monkeypatch.setattr(kinds, "MAX_VALUE_MB", 0)
    with pytest.raises(TooLarge):
        start_squares(session, 1)


@pytest.mark.usefixtures("tasks_url")
def test_a_page_shows_progress_and_its_button_cancels(session, signed_in):
    task = start_squares(session, 2, 3)
    for _ in range(2):
        do(session, take(session, "a"))
    page = environment.from_string(
        '{% import "tasks/progress.html" as tasks with context %}'
        "<div {{ tasks.live(task) }}>{{ tasks.progress(task) }}</div>"
    )
    request = SimpleNamespace(url=SimpleNamespace(path="/studies/S1"))
    context = {"task": task, "actor": SYSTEM, "csrf_token": "", "request": request}
    html, action = page.render(context), f"/studies/S1/tasks/{task.id}/cancel"
    assert all(part in html for part in ("Squaring", 'value="37"', "data-refresh", action))

    person = signed_in("clinician", ["S1"])
    answer = person.post(action, data={"back": "//elsewhere.example"}, follow_redirects=False)
    assert answer.headers["location"] == "/studies/S1"
    session.refresh(task)
    assert "was cancelled" in page.render(context)
    assert "data-refresh" not in page.render(context)


def test_every_kind_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps([SQUARES, *KINDS])) == [SQUARES, *KINDS]

from app.jobs.dispatch import MAX_ATTEMPTS, Attempt, QueueChanges, reconcile

WAITING = [("p", 1)]


def test_a_stored_plan_that_was_never_queued_is_queued():
    assert reconcile([], WAITING, set()) == QueueChanges(enqueue=[Attempt("p", 1, 1)])


def test_a_plan_that_is_queued_or_with_a_living_worker_is_left_alone():
    attempts = [Attempt("p", 1, 1, "queued"), Attempt("q", 1, 1, "running", "w")]
    assert reconcile(attempts, [("p", 1), ("q", 1)], {"w"}) == QueueChanges()


def test_a_dead_workers_plan_gets_another_attempt():
    attempts = [Attempt("p", 2, 1, "running", "dead"), Attempt("p", 1, 1, "ended")]
    assert reconcile(attempts, WAITING, {"w"}) == QueueChanges(enqueue=[Attempt("p", 3, 1)])


def test_a_plan_that_became_urgent_is_queued_ahead_unless_it_is_running():
    assert reconcile([Attempt("p", 1, 3)], WAITING, set()).enqueue == [Attempt("p", 2, 1)]
    assert reconcile([Attempt("p", 1, 3, "running", "w")], WAITING, {"w"}) == QueueChanges()


def test_after_the_last_attempt_the_reason_tells_an_error_from_a_crash():
    erred = reconcile([Attempt("p", MAX_ATTEMPTS, 1, "ended")], WAITING, set())
    crashed = reconcile([Attempt("p", MAX_ATTEMPTS, 1, "running", "dead")], WAITING, set())
    assert erred.enqueue == crashed.enqueue == []
    assert "internal error" in erred.give_up["p"]
    assert "crashed" in crashed.give_up["p"]


def test_attempts_are_forgotten_only_when_all_of_a_plans_are_over():
    over = [Attempt("p", 1, 1, "running", "dead"), Attempt("p", 2, 1, "ended")]
    unfinished = [Attempt("q", 1, 1, "ended"), Attempt("q", 2, 1, "queued")]
    assert reconcile(over + unfinished, [], set()) == QueueChanges(forget=over)

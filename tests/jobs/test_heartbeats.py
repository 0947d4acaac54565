import os

from app.jobs.heartbeats import (
    BEATS_UNTIL_DEAD,
    FailureDetector,
    count_working,
    declare_dead,
    living,
)


def test_a_silent_worker_is_declared_dead_and_may_come_back(session):
    watcher, silent = FailureDetector(), FailureDetector()
    silent.beat(session)
    for _ in range(BEATS_UNTIL_DEAD):
        watcher.beat(session)
    assert silent.worker_id in living(session)
    watcher.beat(session)
    assert living(session) == {watcher.worker_id}
    silent.beat(session)
    assert silent.worker_id in living(session)


def test_a_worker_whose_clock_is_an_hour_behind_stays_alive(session, travel):
    watcher, behind = FailureDetector(), FailureDetector()
    for _ in range(2 * BEATS_UNTIL_DEAD):
        travel(hours=-1)
        behind.beat(session)
        travel(hours=1, seconds=2)
        watcher.beat(session)
        assert behind.worker_id in living(session)


def test_a_supervisor_declares_only_its_own_process_dead(session):
    FailureDetector().beat(session)
    declare_dead(session, os.getpid() // 10)
    assert len(living(session)) == 1
    declare_dead(session, os.getpid())
    assert living(session) == set()


def test_the_last_worker_to_die_stops_counting_as_working(session, travel):
    FailureDetector().beat(session)
    assert count_working(session) == 1
    travel(minutes=1)
    assert count_working(session) == 0

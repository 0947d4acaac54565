"""Workers watch each other, so a death is noticed even where no supervisor is left."""

import datetime as dt
import os
import secrets
import socket

from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from app import clock
from app.jobs.tables import Heartbeat

BEAT_SECONDS = 2.0
BEATS_UNTIL_DEAD = 5


class Pulse:
    """One worker's beat. Others' silence is counted in its own beats, not by a clock, so that
    neither skew between machines nor a locked database makes the living look dead."""

    def __init__(self) -> None:
        self.worker_id = _prefix(os.getpid()) + secrets.token_hex(4)
        self._silences: dict[tuple[str, dt.datetime], int] = {}

    def beat(self, session: Session) -> None:
        session.merge(Heartbeat(worker_id=self.worker_id, at=clock.now()))
        session.commit()
        others = select(Heartbeat).where(Heartbeat.worker_id != self.worker_id)
        seen = [(other.worker_id, other.at) for other in session.scalars(others)]
        self._silences = {last: self._silences.get(last, -1) + 1 for last in seen}
        for (worker_id, at), beats in self._silences.items():
            if beats >= BEATS_UNTIL_DEAD:
                session.execute(delete(Heartbeat).filter_by(worker_id=worker_id, at=at))
        session.commit()


def declare_dead(session: Session, pid: int) -> None:
    """For a process of this machine that is known to have ended: no need to wait out its beats."""
    ours = Heartbeat.worker_id.startswith(_prefix(pid), autoescape=True)
    session.execute(delete(Heartbeat).where(ours))
    session.commit()


def living(session: Session) -> set[str]:
    return set(session.scalars(select(Heartbeat.worker_id)))


def count_working(session: Session) -> int:
    """By the clock, because the last worker to die leaves nobody to delete its row."""
    since = clock.now() - dt.timedelta(seconds=30)
    return session.scalar(select(func.count()).where(Heartbeat.at > since)) or 0


def _prefix(pid: int) -> str:
    return f"{socket.gethostname()}:{pid}:"

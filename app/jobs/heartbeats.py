"""Workers watch each other, so a death is noticed even where no supervisor is left."""

import datetime as dt
import os
import secrets
import socket

from sqlalchemy import delete, func, select

from app import clock
from app.database import Session
from app.jobs.tables import Heartbeat

BEAT_SECONDS = 2.0
BEATS_UNTIL_DEAD = 5


class FailureDetector:
    """Writes one worker's heartbeat, and deletes those of workers that have gone silent.

    Silence is counted in its own beats, so clock skew or a locked database is not taken for death.
    """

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
    """Delete at once the heartbeat of a process that has ended on this machine."""
    ours = Heartbeat.worker_id.startswith(_prefix(pid), autoescape=True)
    session.execute(delete(Heartbeat).where(ours))
    session.commit()


def living(session: Session) -> set[str]:
    return set(session.scalars(select(Heartbeat.worker_id)))


def count_working(session: Session) -> int:
    """Count the recent heartbeats. Nobody deletes that of the last worker to die."""
    since = clock.now() - dt.timedelta(seconds=30)
    return session.scalar(select(func.count()).where(Heartbeat.at > since)) or 0


def _prefix(pid: int) -> str:
    return f"{socket.gethostname()}:{pid}:"

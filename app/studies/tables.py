import datetime as dt

from sqlalchemy import BigInteger
from sqlalchemy.orm import Mapped, mapped_column

from app import clock
from app.database import Base
from app.planning.parameters import Population
from app.planning.request import Objective, Protocol
from app.studies.columns import ModelJson


class Study(Base):
    __tablename__ = "studies"

    id: Mapped[int] = mapped_column(primary_key=True)
    code: Mapped[str] = mapped_column(unique=True)
    name: Mapped[str]
    timezone: Mapped[str]
    protocol: Mapped[Protocol] = mapped_column(ModelJson(Protocol))
    objective: Mapped[Objective] = mapped_column(ModelJson(Objective))
    population: Mapped[Population] = mapped_column(ModelJson(Population))
    version: Mapped[int] = mapped_column(default=1)
    """Of the settings above."""
    feed_position: Mapped[int] = mapped_column(BigInteger, default=0)
    """The last position given out in the feed of changed decisions."""
    created_at: Mapped[dt.datetime]

    def today(self) -> dt.date:
        return clock.today(self.timezone)

    def next_feed_position(self) -> int:
        """Only under `lock_study`, which makes positions commit in the order they are given."""
        self.feed_position += 1
        return self.feed_position

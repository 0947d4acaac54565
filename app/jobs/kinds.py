"""The kinds of task that a worker takes."""

from app.learning.fitting import FIT
from app.tasks.kinds import TaskKind
from app.trial.simulation import COMPARISON

KINDS: list[TaskKind] = [FIT, COMPARISON]

"""The kinds of task that a worker takes."""

from app.learning.fitting import FIT
from app.tasks.kinds import Kind

KINDS: list[Kind] = [FIT]

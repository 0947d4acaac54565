"""The kinds of task that a worker takes."""

from app.tasks.kinds import Kind

KINDS: list[Kind] = []

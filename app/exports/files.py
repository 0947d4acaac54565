"""A file on its way out."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Download:
    name: str
    """What the file is about, for its name. It may be anything that a user typed."""
    content: bytes

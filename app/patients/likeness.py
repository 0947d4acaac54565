"""Subject ids that are probably one patient's, such as PT-07 and pt7."""

import re

_PART = re.compile(r"[0-9]+|[^\W0-9_]+")


def likeness(subject_id: str) -> str:
    """What is left of an id without its case, punctuation and leading zeros."""
    parts = _PART.findall(subject_id.casefold())
    return " ".join(part.lstrip("0") or "0" for part in parts) or subject_id

"""The words that files use: names of tests and drugs, headings, and what cells say."""

import re
import tomllib
from pathlib import Path

_LISTS = tomllib.loads(Path(__file__).with_name("lists.toml").read_text("utf-8"))


def patterns(section: str, form: str = "{}") -> dict[str, re.Pattern[str]]:
    """Compile a section of lists.toml, each entry put in the place of `form`'s braces."""
    entries = _LISTS[section].items()
    return {name: re.compile(form.format(_expanded(text))) for name, text in entries}


def _expanded(text: str) -> str:
    text = re.sub(r"\{([a-z]\w+)\}", lambda part: _expanded(_LISTS["parts"][part[1]]), text)
    return "(?:" + re.sub(r"\n\s*", "|", text) + ")"

"""Typst, with a font that is the same on every machine, and the machine's own for other scripts.

Data reaches a template as JSON, so no text is ever read as markup. The output is PDF/A, for which
Typst refuses a character that no font has, where plain PDF would print an empty box.
"""

import datetime as dt
import json
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import typst

from app.settings import TEMPLATES_DIR, Settings

_REPORTS = TEMPLATES_DIR / "reports"
_PROBE = b'#set text(font: "Noto Sans"); #sys.inputs.data'
_NON_ASCII = re.compile(r"[^\x00-\x7f]")
# These would turn the text around them, digits and all, back to front.
_DIRECTION_OVERRIDES = {"LRO", "RLO", "LRE", "RLE", "LRI", "RLI", "FSI"}
# A font may draw anything for these: an icon font uses them for its icons.
_PRIVATE_USE = "Co"
# This font "has" every character, and draws one placeholder for a whole script.
_PLACEHOLDER_FONT = b"LastResort"

_FontSource = Callable[[], typst.Fonts]


def typeset(template: str, data: dict[str, Any], created: dt.datetime) -> bytes:
    """Fill a template of templates/reports, and return the PDF.

    A character that cannot be printed is written as its code, and the template is told.
    """
    text = json.dumps(data, ensure_ascii=False)

    def with_fonts(fonts: _FontSource) -> bytes:
        printable = _NON_ASCII.sub(lambda found: _printed_as(found[0], fonts), text)
        inputs = {"data": printable, "has_codes": json.dumps(printable != text)}
        return _compile(_REPORTS / template, inputs, fonts, int(created.timestamp()))

    if any(_printed_as(c, _own_fonts) != c for c in set(_NON_ASCII.findall(text))):
        # Characters that print alone can fail together, as a letter and an accent of two fonts do.
        with suppress(typst.TypstError):
            return with_fonts(_all_fonts)
    return with_fonts(_own_fonts)


@lru_cache(maxsize=4096)
def _printed_as(character: str, fonts: _FontSource) -> str:
    code = f"[U+{ord(character):04X}]"
    if unicodedata.bidirectional(character) in _DIRECTION_OVERRIDES:
        return code
    if unicodedata.category(character) == _PRIVATE_USE:
        return code
    try:
        probe = _compile(_PROBE, {"data": character}, fonts, 0)
    except typst.TypstError:
        return code
    return code if _PLACEHOLDER_FONT in probe else character


def _compile(source: Path | bytes, inputs: dict[str, str], fonts: _FontSource, time: int) -> bytes:
    return typst.compile(
        source, font_paths=fonts(), sys_inputs=inputs, pdf_standards="a-2b", timestamp=time
    )


@cache
def _own_fonts() -> typst.Fonts:
    return _fonts([], of_the_system=False)


@cache
def _all_fonts() -> typst.Fonts:
    """Find the machine's fonts, only once a name needs them: a desktop may have thousands."""
    folder = Settings().font_dir
    return _fonts([folder.expanduser()] if folder else [], of_the_system=folder is None)


def _fonts(folders: list[Path], *, of_the_system: bool) -> typst.Fonts:
    return typst.Fonts(
        include_system_fonts=of_the_system,
        include_embedded_fonts=False,
        font_paths=[str(folder) for folder in (_REPORTS / "fonts", *folders)],
    )

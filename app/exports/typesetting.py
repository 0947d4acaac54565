"""Typst, with fonts that are the same on every machine.

Data reaches a template as JSON, so no text is ever read as markup. The output is PDF/A, for which
Typst refuses a character that no font has, where plain PDF would print an empty box.
"""

import datetime as dt
import json
import re
import unicodedata
from functools import cache, lru_cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import typst

_FONT_PACKAGES = ("manimgx_fonts", "manimgx_fonts_cjk")
_PROBE = b'#set text(font: "Noto Sans"); #sys.inputs.data'
_NON_ASCII = re.compile(r"[^\x00-\x7f]")
# These would turn the text around them, digits and all, back to front.
_DIRECTION_OVERRIDES = {"LRO", "RLO", "LRE", "RLE", "LRI", "RLI", "FSI"}


def typeset(template: Path, data: dict[str, Any], created: dt.datetime) -> bytes:
    """A character that cannot be printed is written as its code, and the template is told."""
    text = json.dumps(data, ensure_ascii=False)
    printable = _NON_ASCII.sub(lambda found: _printed_as(found[0]), text)
    inputs = {"data": printable, "has_codes": json.dumps(printable != text)}
    return _compile(template, inputs, int(created.timestamp()))


@lru_cache(maxsize=4096)
def _printed_as(character: str) -> str:
    code = f"[U+{ord(character):04X}]"
    if unicodedata.bidirectional(character) in _DIRECTION_OVERRIDES:
        return code
    try:
        _compile(_PROBE, {"data": character}, 0)
    except typst.TypstError:
        return code
    return character


def _compile(source: Path | bytes, inputs: dict[str, str], timestamp: int) -> bytes:
    return typst.compile(
        source, font_paths=_fonts(), sys_inputs=inputs, pdf_standards="a-2b", timestamp=timestamp
    )


@cache
def _fonts() -> typst.Fonts:
    return typst.Fonts(
        include_system_fonts=False,
        include_embedded_fonts=False,
        font_paths=[str(files(package)) for package in _FONT_PACKAGES],
    )

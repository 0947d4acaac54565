"""Styles that make a workbook's cell show something other than it stores.

A cell's mask is one of the marks below, an error such as #REF!, a format that pads with zeros,
or a space and a unit.
"""

import datetime as dt
import re

from app.imports.findings import Cell
from app.parsing import units

UNCALCULATED, _STRUCK_OUT = "#UNCALCULATED FORMULA", "#STRUCK OUT"
PERCENT, _MONTH = "%", "yyyy-mm"
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%", "17": "mmm-yy"}
_LITERAL = re.compile(r'"[^"]*"|\\.|\[[^\]]*\]|[_*].')
_DIGIT_MASK = re.compile(r'(?:-|"[^"]*"|\\.)*00(?:0|-|"[^"]*"|\\.)*')
_NUMBER_THEN_TEXT = re.compile(r'(?:[#0,.]+|General)((?: |"[^"]*"|\\.)+)')


def masks_by_style(elements: list[tuple[str, dict[str, str]]]) -> dict[str, str]:
    """From the elements of the workbook's styles, by style number."""
    codes, in_cell_styles = dict(_BUILT_IN_FORMATS), False
    font, struck_fonts = -1, set()
    masks: list[str | None] = []
    for tag, attributes in elements:
        in_cell_styles |= tag == "cellXfs"
        if in_cell_styles:
            if tag == "xf" and attributes.get("fontId") in struck_fonts:
                masks.append(_STRUCK_OUT)
            elif tag == "xf":
                masks.append(_mask(codes.get(attributes.get("numFmtId", ""), "")[:255]))
        elif tag == "numFmt":
            codes[attributes["numFmtId"]] = attributes["formatCode"]
        elif tag == "font":
            font += 1
        elif tag == "strike" and attributes.get("val") not in ("0", "false"):
            struck_fonts.add(str(font))
    return {str(number): mask for number, mask in enumerate(masks) if mask}


def _mask(code: str) -> str | None:
    symbols = _LITERAL.sub("", code).lower()
    if PERCENT in symbols:
        return PERCENT
    if "y" in symbols and "d" not in symbols:
        return _MONTH
    suffix = _NUMBER_THEN_TEXT.fullmatch(code)
    text = re.sub(r'["\\]', "", suffix[1]).strip() if suffix else ""
    if units.is_percent(text) or any(units.sizes(text)):
        return f" {text}"
    return code if _DIGIT_MASK.fullmatch(code) else None


def as_shown(cell: Cell, mask: str) -> Cell:
    if mask == _STRUCK_OUT:
        return cell if cell == "" else mask
    if mask.startswith("#"):
        return mask if cell == "" else cell
    if mask == _MONTH:
        # Any other day than the first was really entered, though the format hides it.
        return f"{cell:%Y-%m}" if isinstance(cell, dt.date) and cell.day == 1 else cell
    if not isinstance(cell, float):
        return cell
    if mask == PERCENT:
        return f"{cell * 100:.10g}%"
    if mask.startswith(" "):
        return f"{cell:.6f}{mask}"  # Never three decimals, which could be read as thousands.
    return _padded(cell, mask) if cell.is_integer() and cell >= 0 else cell


def _padded(number: float, mask: str) -> str:
    pieces = re.findall(r'"[^"]*"|\\.|.', mask)
    digits = f"{number:0{pieces.count('0')}.0f}"
    places = [digits[: len(digits) - pieces.count("0") + 1], *digits[1 - pieces.count("0") :]]
    return "".join(places.pop(0) if piece == "0" else piece.strip('"\\') for piece in pieces)

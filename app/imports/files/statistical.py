"""Data sets of SAS, SPSS and Stata, and the SAS transport files (XPT) that SDTM is sent in."""

import io
import re
from collections.abc import Callable
from typing import Any

import pyreadstat
from pyreadstat import PyreadstatError, ReadstatError

from app.imports.files.sheet import Allowance, Sheet, table_sheet, unreadable
from app.imports.findings import MAX_ROWS, as_name, refuse_past_row_limit

_TRANSPORT = "SAS transport file"
_KINDS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    _TRANSPORT: (rb"HEADER RECORD\*{7}LIB", pyreadstat.read_xport),
    "SAS data set": (rb"\x00{12}\xc2\xea\x81\x60", pyreadstat.read_sas7bdat),
    "SPSS data set": (rb"\$FL[23]", pyreadstat.read_sav),
    "Stata data set": (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00", pyreadstat.read_dta),
}
# pyreadstat knows only a few of the display formats that mark a Stata or SAS date.
_DATE_FORMAT = re.compile(r"%-?t?d.*|(DATE|DDMMYY|MMDDYY|YYMMDD|[EBI]S?8601DA)[BCDNPS]?\d*\.?")
_TIME_FORMAT = re.compile(r"%-?t[cC].*|(DATETIME|[EBI]S?8601DT)[\d.]*")
_DATA_HEADER = b"HEADER RECORD*******OBS"
_CARD_BYTES = 80
_DAMAGE = (ReadstatError, PyreadstatError, ValueError, OverflowError, TypeError)


def data_set_kind(content: bytes) -> str | None:
    return next((kind for kind, (start, _) in _KINDS.items() if re.match(start, content)), None)


def read_data_set(content: bytes, kind: str, allowance: Allowance) -> Sheet:
    if kind == _TRANSPORT and content.count(b"HEADER RECORD*******MEMB") > 1:
        raise unreadable("This SAS transport file holds several data sets. Export one a file.")
    columns, about = _read(content, kind, allowance)
    # A code stands for its label: 2 may be "Not given". A count with a label for 9999 is a count.
    for name, labels in about.variable_value_labels.items():
        columns[name] = [labels.get(value, value) for value in columns[name]]

    named = {name: as_name(label) for name, label in about.column_names_to_labels.items() if label}
    return table_sheet(list(columns), lambda: zip(*columns.values(), strict=True), labels=named)


def _read(content: bytes, kind: str, allowance: Allowance) -> tuple[dict[str, list[Any]], Any]:
    read = _KINDS[kind][1]
    # Transport files and old data sets do not record their encoding.
    for encoding in (None, "WINDOWS-1252"):
        settings: dict[str, Any] = {"encoding": encoding, "output_format": "dict"}
        try:
            _, about = read(io.BytesIO(content), metadataonly=True, **settings)
            refuse_past_row_limit(about.number_rows or 0)
            most = min(MAX_ROWS, allowance.cells // max(about.number_columns, 1))
            formats = {each for each in about.original_variable_types.values() if each}
            settings["extra_date_formats"] = list(filter(_DATE_FORMAT.fullmatch, formats))
            settings["extra_datetime_formats"] = list(filter(_TIME_FORMAT.fullmatch, formats))
            columns, about = read(io.BytesIO(content), row_limit=most + 1, **settings)
        except _DAMAGE:
            continue
        rows = max(map(len, columns.values()), default=0)
        refuse_past_row_limit(rows)
        allowance.spend(cells=rows * len(columns))
        if kind != _TRANSPORT or _ends_on_a_row(content, about):
            return columns, about
    raise unreadable(f"This {kind} is damaged or cut short. Export it again.")


def _ends_on_a_row(content: bytes, about: Any) -> bool:
    """Return whether a transport file is whole. It records no row count, but a cut splits a row."""
    data = content[content.find(_DATA_HEADER) + _CARD_BYTES :]
    left_over = len(data) % (sum(about.variable_storage_width.values()) or 1)
    return not len(content) % _CARD_BYTES and not data[len(data) - left_over :].strip(b" \0")

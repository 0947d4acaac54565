"""How one file writes its subject ids."""

import datetime as dt
import math
import re
from collections import Counter
from collections.abc import Callable
from functools import cache

from app.imports.findings import Cell, Extraction, Source, as_text
from app.imports.vocabulary.words import is_amount
from app.parsing import Unreadable, is_missing
from app.parsing.text import quoted
from app.patients.schemas import check_subject_id

_WITH_EXPONENT = re.compile(r"\d\.(\d+)[eE]\+(0\d)")
_TIME = re.compile(r"-?\d+(\.\d*)?([eE][-+]\d+)?")
_KEPT_AS_TEXT = re.compile(r"""="(.*)"|'([-+=@].*)""")
_ROUNDED_BY_SPREADSHEET = re.compile(r"\d([.,]\d+)?[eE]\+\d+")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0 ]+[!?]|#(UNCALCULATED FORMULA|STRUCK OUT)")
_OTHER_CODE_PAGE = re.compile(r"[^\0-\x7f]{3}|[\x80-\xbf×÷\u0180-\U0010ffff]")


def subject_reader(found: Extraction) -> Callable[[Cell], str]:
    texts = {as_text(finding.subject) for finding in found.findings} - {""}
    # A data frame writes every id as 1017.0 once one of them is blank.
    were_floats = all(re.fullmatch(r"[1-9]\d*\.0", text) for text in texts)

    @cache
    def read_subject(cell: Cell) -> str:
        text = as_text(cell).strip("\ufeff\u200b")
        if is_missing(text):
            raise Unreadable("The subject id is missing.")
        if _SPREADSHEET_ERROR.fullmatch(text):
            raise Unreadable(f"{quoted(text)} is not a subject id.")
        # NONMEM writes 12 as 1.2000E+01. With too few digits, two ids could have become one.
        if (written := _WITH_EXPONENT.fullmatch(text)) and len(written[1]) >= int(written[2]):
            text = as_text(float(text))
        if isinstance(cell, dt.date) or _ROUNDED_BY_SPREADSHEET.fullmatch(text):
            raise Unreadable(
                f"A spreadsheet has turned this subject id into {quoted(text)}. "
                "Format the column as text, and enter the ids again."
            )
        if found.encoding_is_assumed and _OTHER_CODE_PAGE.search(text):
            raise Unreadable("This id's encoding is unknown. Save the file as UTF-8, or as xlsx.")
        if kept := _KEPT_AS_TEXT.fullmatch(text):
            text = kept[1] or kept[2] or ""
        try:
            return check_subject_id(text.removesuffix(".0") if were_floats else text)
        except ValueError as error:
            raise Unreadable(str(error)) from None

    return read_subject


def separate_repeated_ids(found: Extraction) -> None:
    """For NONMEM, an id that comes back after another, with time starting again, is new."""
    answer, last, blocks = found.options.repeated_ids, None, Counter[Cell]()
    latest: dict[tuple[Cell, Source], float] = {}
    for index, finding in enumerate(found.findings if answer != "same" else ()):
        time = finding.source.is_in_study_days and _TIME.fullmatch(as_text(finding.date))
        if not time or not is_amount(finding.value):
            continue
        subject, day = finding.subject, float(time[0])
        if subject != last and day <= latest.get((subject, finding.source), -math.inf):
            blocks[subject] += 1
            if not answer:
                found.ask(
                    f"The id {quoted(subject)} comes back after another, and its days start again. "
                    "Is that another patient?",
                    [
                        (
                            f"Yes: call the second one {as_text(subject)} (2)",
                            {"repeated_ids": "separate"},
                        ),
                        ("No: it is the same patient", {"repeated_ids": "same"}),
                    ],
                )
                return
        if blocks[subject]:
            found.findings[index] = finding._replace(
                subject=f"{as_text(subject)} ({blocks[subject] + 1})"
            )
        last, latest[subject, finding.source] = subject, day

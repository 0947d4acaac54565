"""Builds test files, and reads them without a database."""

import copy
import datetime as dt
import io
import math
import struct
from dataclasses import dataclass

import openpyxl
from pydantic import BaseModel

from app.imports.findings import Extraction
from app.imports.options import ImportOptions, merge
from app.imports.reader import Document, open_document, read_records
from app.imports.summary import proposal_of

TODAY = dt.date(2026, 6, 1)


@dataclass
class Read:
    records: list[tuple]
    """(subject, values), with the date in ISO form among the values."""
    found: Extraction

    def notices(self, outcome):
        """(row, column, message) of each."""
        return sorted(
            (row, column, message)
            for (kind, message, _, column), rows in self.found.notices.items()
            for row in rows
            if kind == outcome
        )

    def places(self, outcome):
        return [(row, column) for row, column, _ in self.notices(outcome)]

    @property
    def questions(self):
        return [asked.question() for asked in self.found.asked.values()]

    @property
    def as_proposed(self):
        """The records, given that a plain commit stops and `accept_proposal` does not."""
        assert self.questions
        assert not self.found.is_open
        assert not self.notices("refused") + self.notices("conflict")
        return self.records

    @property
    def proposal(self):
        return proposal_of(self.found)

    @property
    def clean(self):
        """The records, given that nothing stands in the way of a commit."""
        assert not self.questions
        assert not self.notices("refused") + self.notices("conflict")
        return self.records


def read(content, enrolled=(), timezone="UTC", today=TODAY, **options):
    enrolled_at = dict.fromkeys(enrolled)
    found = Extraction(ImportOptions(**options), today, timezone=timezone, enrolled_at=enrolled_at)
    content = content.encode() if isinstance(content, str) else content
    records = read_records(
        open_document(content, Document(encoding=options.get("encoding"))), found
    )
    values = [(record.subject_id, _as_plain(record.value)) for record in records]
    return Read(values, found)


def _as_plain(value):
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_none=True)
    return value


def answered(content, *labels, **options):
    """The clean records, after one question a round, answered by the choice with each label."""
    options = copy.deepcopy(options)
    for label in labels:
        [question] = read(content, **options).questions
        exact = [choice for choice in question.choices if label == choice.label]
        [choice] = exact or [choice for choice in question.choices if label in choice.label]
        merge(options, choice.options)
    return read(content, **options).clean


def in_one_round(content, *answers, **options):
    """The clean records, after one round: the proposal, and an answer to each open question.

    An answer is the start of a choice's label, or one for each item, or a date.
    """
    first = read(content, **options)
    options = merge(copy.deepcopy(options), first.proposal)
    open_questions = [question for question in first.questions if question.is_open]
    for question, answer in zip(open_questions, answers, strict=True):
        if question.date_option:
            options[question.date_option] = answer
        elif isinstance(answer, str):
            merge(options, _labelled(question, answer))
        else:
            for item in (each for each in question.items if each.label in answer):
                merge(options, _labelled(item, answer[item.label]))
    return read(content, **options).clean


def _labelled(asked, label):
    return next(choice.options for choice in asked.choices if choice.label.startswith(label))


def weight(subject, date, kg):
    return subject, {"date": date, "weight_kg": kg}


def count(subject, date, cd4=None, ki67=None):
    values = {"date": date, "cd4": cd4, "ki67_count": ki67}
    return subject, {name: value for name, value in values.items() if value is not None}


def injection(subject, date, dose):
    return subject, {"date": date, "dose": dose}


def workbook(sheets, edit=lambda book: None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    edit(book)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def transport_file(columns, encoding="ascii"):
    """A SAS version 5 transport file: 80-byte cards, 140-byte variable records, IBM floats."""

    def cards(data):
        return data.ljust(-(-len(data) // 80) * 80)

    def header(kind, numbers="0" * 30):
        return cards(f"HEADER RECORD*******{kind:8}HEADER RECORD!!!!!!!{numbers}".encode())

    stamp, width, variables = "01JAN26:00:00:00", 24, b""
    numeric = [not any(isinstance(v, str) for v in values) for values in columns.values()]
    for index, name in enumerate(columns):
        kind, size = (1, 8) if numeric[index] else (2, width)
        position = sum(8 if earlier else width for earlier in numeric[:index])
        fields = kind, 0, size, index + 1, name.ljust(56).encode(), b" " * 8, position
        variables += struct.pack(">hhhh56s8x8s4xl52x", *fields)
    data = b"".join(
        value.encode(encoding).ljust(width) if isinstance(value, str) else _ibm_float(value)
        for row in zip(*columns.values(), strict=True)
        for value in row
    )
    return b"".join(
        [
            header("LIBRARY"),
            f"SAS     SAS     SASLIB  9.4     {'':32}{stamp}{stamp:80}".encode(),
            header("MEMBER", "000000000000000001600000000140"),
            header("DSCRPTR"),
            f"SAS     DATA    SASDATA 9.4     {'':32}{stamp}{stamp:80}".encode(),
            header("NAMESTR", f"000000{len(columns):04}{'0' * 20}"),
            cards(variables),
            header("OBS"),
            cards(data),
        ]
    )


def _ibm_float(value):
    if value is None:
        return b".".ljust(8, b"\0")
    exponent = math.floor(math.log(value, 16)) + 1
    return bytes([64 + exponent]) + round(value / 16**exponent * 2**56).to_bytes(7)

"""CDISC SDTM: results from LB, CP and VS, and injections from EX and EC."""

import re
from collections.abc import Callable
from functools import cache, partial
from typing import cast

from app.imports.files.sheet import unreadable
from app.imports.findings import Cell, Extraction, Finding, Source, as_name, as_text
from app.imports.formats.evidence import LINE_ABOVE, Aside, Evidence
from app.imports.formats.named_rows import NO_DOSE, SPANS_DAYS, pass_over, settle_test
from app.imports.formats.names import Meaning, drug_meaning, result_meaning
from app.imports.formats.table import Table
from app.imports.formats.topics import topic_of
from app.imports.options import Quantity
from app.parsing import is_missing

_TOPICS = {"lb": "lbtestcd", "cp": "cptestcd", "vs": "vstestcd", "ex": "extrt", "ec": "ectrt"}
_KI67_TESTS = ("TLym Help Sub Ki67+", "TLym Help Sub/TLym Help Ki67+")
_WANTED = {
    "lb": "CD4",
    "cp": "TLYH (the CD4 count)",
    "vs": "WEIGHT",
}


def sdtm_domain(table: Table) -> str | None:
    return next((d for d, topic in _TOPICS.items() if table.column(topic) is not None), None)


def read_sdtm(table: Table, domain: str, found: Extraction) -> None:
    found.formats[f"SDTM {domain.upper()}"] = None
    variables = _Variables(table, domain)
    (_read_exposure if domain in ("ex", "ec") else _read_results)(variables, found)
    if found.notices and set(found.taken["tests"].values()) == {"ignore"}:
        found.lack = f"no {_TOPICS[domain].upper()} is {_WANTED.get(domain, 'IL-7')}"


class _Variables:
    """A domain's columns by their suffix; −1, a blank cell, for one that the file lacks."""

    def __init__(self, table: Table, domain: str) -> None:
        self.table, self.domain, self.sheet = table, domain, table.sheet.name
        self.read: set[int] = set()
        self.subject = self.required("usubjid", "subjid")
        self.site = -1 if (site := table.column("siteid")) is None else site

    def optional(self, *suffixes: str) -> list[int]:
        columns = (self.table.column(self.domain + suffix) for suffix in suffixes)
        positions = [-1 if column is None else column for column in columns]
        self.read.update(positions)
        return positions

    def required(self, *names: str) -> int:
        column = self.table.column(*names)
        if column is None:
            domain, name = self.domain.upper(), names[0].upper()
            raise unreadable(f"This looks like SDTM {domain}, but it has no column {name}.")
        self.read.add(column)
        return column

    def evidence(self, found: Extraction) -> Evidence:
        """Of all the variables that have not been asked for by name."""
        asides = [
            Aside(index, name, topic_of(name.lower().removeprefix(self.domain)))
            for index, name in enumerate(self.table.names)
            if index not in self.read
        ]
        return Evidence(found, [*asides, LINE_ABOVE])

    def name(self, column: int) -> str:
        return self.table.names[column]

    def source(self, meaning: Meaning, name: str, value: int, date: int) -> Source:
        quantity, subject = cast(Quantity, meaning.role), self.name(self.subject)
        return Source(quantity, name, self.sheet, self.name(value), subject, self.name(date))


def _read_results(variables: _Variables, found: Extraction) -> None:
    domain = variables.domain
    code, date = variables.required(f"{domain}testcd"), variables.required(f"{domain}dtc")
    variables.required(f"{domain}orres", f"{domain}stresn", f"{domain}stresc")
    label, _ = variables.optional("test", "endtc")
    subset = variables.optional("celsta", "sbmrks", "csmrks")
    result_of = _result_reader(variables)
    source_of, evidence = cache(variables.source), variables.evidence(found)

    @cache
    def test_of(code: Cell, label: Cell, state: Cell, *markers: Cell) -> tuple[str, Meaning]:
        name = as_name(code)
        markers = markers if any(map(as_text, markers)) else (state,)
        if any(map(as_text, markers)):
            # The row then counts only a subset of the population that its code names.
            name = as_name(" ".join(map(as_text, (label or code, *markers))))
            return name, settle_test(found, name, _subset_meaning)
        return name, settle_test(found, name, partial(_code_meaning, label=as_name(label)))

    for number, row in variables.table.rows(found):
        name, meaning = test_of(row[code], row[label], *(row[index] for index in subset))
        if meaning.why_ignored:
            found.other_dates.add(("", row[date]))
            pass_over(found, meaning.why_ignored, variables.sheet, variables.name(code), number)
            continue
        column, unit = result_of(row)
        source = source_of(meaning, name, column, date)
        subject, site = row[variables.subject], as_name(row[variables.site])
        finding = Finding(source, number, subject, row[date], row[column], unit, site)
        evidence.add(finding, row)
    evidence.weigh()


def _code_meaning(code: str, label: str) -> Meaning:
    if "IL7" in code.upper():
        return Meaning()  # Its level in blood, not a dose.
    # Dozens of controlled codes start with CD4 or TLYH. They are other tests, not doubtful ones.
    meaning = result_meaning(code)._replace(might_be=None)
    is_sponsors_own = meaning == Meaning() and result_meaning(label).role == "cd4"
    return Meaning(might_be="cd4") if is_sponsors_own else meaning


def _subset_meaning(name: str) -> Meaning:
    return Meaning("ki67") if name.casefold() in map(str.casefold, _KI67_TESTS) else Meaning()


def _result_reader(variables: _Variables) -> Callable[[list[Cell]], tuple[int, str]]:
    original, original_unit = variables.optional("orres", "orresu")
    number, text, standard_unit = variables.optional("stresn", "stresc", "stresu")
    forms = [(number, standard_unit), (original, original_unit), (text, standard_unit)]
    forms = [(column, unit) for column, unit in forms if column >= 0]

    def result_of(row: list[Cell]) -> tuple[int, str]:
        """The column to read, and its unit."""
        present = [(c, as_text(row[unit])) for c, unit in forms if not is_missing(row[c])]
        # Some sponsors put the limit itself in the numeric result of "<20".
        bounds = [form for form in present if as_text(row[form[0]])[:1] in "<>≤≥"]
        with_unit = [form for form in present if form[1]]
        return (bounds or with_unit or present or [(forms[0][0], "")])[0]

    return result_of


def _read_exposure(variables: _Variables, found: Extraction) -> None:
    domain = variables.domain
    drug, dose, start = (variables.required(domain + name) for name in ("trt", "dose", "stdtc"))
    unit, end, frequency = variables.optional("dosu", "endtc", "dosfrq")
    evidence, occurred = variables.evidence(found), variables.table.column(f"{domain}occur")

    @cache
    def source_of(cell: Cell) -> Source | str:
        meaning = settle_test(found, as_name(cell), drug_meaning)
        return meaning.why_ignored or variables.source(meaning, as_name(cell), dose, start)

    for number, row in variables.table.rows(found):
        source = source_of(row[drug])
        if isinstance(source, str):
            pass_over(found, source, variables.sheet, variables.name(drug), number)
            continue
        subject, site = row[variables.subject], as_name(row[variables.site])
        finding = Finding(source, number, subject, row[start], row[dose], as_text(row[unit]), site)
        if occurred is not None and not as_text(row[occurred]):
            row[occurred] = "Y"  # The standard leaves it blank where nobody was asked.
        fault = None
        if is_missing(row[dose]):
            fault = NO_DOSE, ""
        elif _spans_days(row[start], row[end], row[frequency]):
            fault = SPANS_DAYS, variables.name(end if end >= 0 else frequency)
        evidence.add(finding, row, fault)
    evidence.weigh()


def _spans_days(start: Cell, end: Cell, frequency: Cell) -> bool:
    if is_missing(end):  # A repeated dose with no end is a course that is still going on.
        return not is_missing(frequency) and as_text(frequency).upper() != "ONCE"
    return _day(end) != _day(start)


def _day(cell: Cell) -> str:
    return re.split(r"[T ](?=\d\d?:)", as_text(cell))[0]

"""Which of a file's tables are read, and in which format."""

import re
from itertools import islice

from app.imports.findings import Extraction, as_name
from app.imports.formats.engine import Engine, TableMapping
from app.imports.formats.proposal import Proposal
from app.imports.formats.standards import read_disposition, standard_mapping
from app.imports.formats.table import SHEET_NAME, Table
from app.imports.options import ENDINGS, MEASURES, PARAMETERS, QUANTITIES
from app.imports.report import ShownTable, answers
from app.imports.vocabulary.names import plain
from app.imports.vocabulary.words import negative_in_title
from app.parsing.text import quoted, quoted_list

_ROWS_SHOWN, _MOST_NAMED = 6, 12
_WATCHED = ("tick", "voided", "status", "coded", "given", "negated")


def read_tables(tables: list[Table], found: Extraction) -> None:
    proposals = []
    for table in tables:
        if name := table.sheet.name:
            found.taken["sheets"][name] = found.settled("sheets", name) or "read"
        if found.settled("sheets", name) == "ignore":
            continue
        if standard := standard_mapping(table):
            _read(standard, standard.format, found)
            if found.notices and set(found.taken["tests"].values()) == {"ignore"}:
                found.lack = standard.lack
        elif table.column("dsdecod", "dsterm") >= 0:
            read_disposition(table, found)
        else:
            proposals.append(Proposal(table, found))
    promising = list(filter(_is_promising, proposals))
    others = [each for each in proposals if each not in promising and not _read_endings(each)]
    if others and not promising and not found.formats:
        promising = [max(others, key=lambda each: each.table.score)]
    for proposal in filter(_is_real, promising):
        proposal.complete()
        _read(proposal, _format_of(proposal), found)
    for name in (each.table.sheet.name for each in others if each not in promising):
        found.taken["sheets"][name] = "ignore"
        found.note(f"The sheet {quoted(name)} was not read: it has no counts and no doses.")


def _read(mapping: TableMapping, format_name: str, found: Extraction) -> None:
    table, is_standard = mapping.table, not isinstance(mapping, Proposal)
    roles = {name: str(mapping.meanings[index].role) for index, name in enumerate(table.names)}
    rows = [list(map(as_name, row[:-2])) for _, row in islice(table.rows(None), _ROWS_SHOWN)]
    found.tables.append(ShownTable(table.sheet.name, roles, rows, is_standard))
    found.taken["columns"] |= {} if is_standard else roles
    found.formats[format_name] = None
    Engine(mapping, found).read()
    # A column has been used if a row was skipped or asked about because of it.
    used = {column for *_, column in found.notices} | {"", SHEET_NAME}
    used.update(*(asked.columns for asked in found.asked.values()))
    free = [a for a in mapping.asides if roles[a.name] == "ignore" and a.topic.kind not in _WATCHED]
    unused = [aside.name for aside in free if table.headings[aside.position] not in used]
    if unused and not is_standard:
        found.note(f"Columns not used: {quoted_list(unused, _MOST_NAMED)}.")


def _format_of(proposal: Proposal) -> str:
    if named := proposal.table.sheet.format_name or proposal.exporter:
        return named
    if "dv" in proposal.table.keys:
        return "NONMEM or Monolix table"
    if proposal.having(*PARAMETERS) and not proposal.having("cd4", "test"):
        return "Estimated parameters"
    return f"Spreadsheet, one {'test' if proposal.is_long else 'visit'} a row"


def _is_promising(proposal: Proposal) -> bool:
    """Return whether the table may hold something of ours, so that to pass it over is a guess."""
    name = proposal.table.sheet.name
    is_dated = any(each.holds_dates for each in proposal.profiles) or proposal.having("day")
    is_named_so = re.search(r"dos[ei]|inje[ck]|cd4|il.?7", plain(name))
    if proposal.found.settled("sheets", name):
        return True
    if "domain" in proposal.table.keys and not proposal.having(*QUANTITIES):
        return False  # Another of SDTM's domains, such as the other drugs in CM.
    if is_dated and (is_named_so or proposal.having("dose_date", "dose_status", "value")):
        return True
    return proposal.may_hold_values and bool(is_dated or proposal.having("subject"))


def _read_endings(proposal: Proposal) -> bool:
    """Read a table that has no values. Return whether it is one of deaths and withdrawals."""
    found, before = proposal.found, len(proposal.found.findings)
    if proposal.having("subject") and not proposal.having("weight"):
        proposal.add_asides()
        Engine(proposal, found).read()
    # Large numbers may be counts under a name of the study's own.
    unknown = (each for each in proposal.asides if each.topic.kind == "unknown")
    has_counts = any(max(proposal.profiles[a.position].numbers, default=0) >= 100 for a in unknown)
    proposal.asides, proposal.identities = [], []
    if has_counts or not (len(found.findings) > before or proposal.having(*ENDINGS)):
        return False
    found.formats["Deaths and withdrawals"] = None
    return True


def _is_real(proposal: Proposal) -> bool:
    """Ask about a sheet named like "Placebo" or "Planned". Return whether to read it meanwhile."""
    found, name = proposal.found, proposal.table.sheet.name
    holds = {"skip_dose"} if proposal.having("dose") or not proposal.having(*MEASURES) else set()
    holds |= {"skip_result"} if proposal.having("cd4", "ki67", "test") else set()
    drugs = filter(negative_in_title, proposal.table.names)  # Such as "Concomitant medication".
    is_answered = found.settled("sheets", name) or any(found.settled("values", n) for n in drugs)
    if is_answered or (verdict := negative_in_title(name)) not in (*holds, "skip"):
        return True
    choices = answers({"read": "Read it", "ignore": "Skip it"}, "sheets", name)
    text = "The sheet {} may hold plans, other drugs or other samples. Should it be read?"
    proposal.is_open = verdict != "skip" and len(holds) > 1
    found.ask(text, choices, None if proposal.is_open else 1, item=name)
    found.taken["sheets"][name] = "ignore"
    return proposal.is_open

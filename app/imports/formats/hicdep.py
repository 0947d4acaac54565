"""HICDEP and IeDEA: the table tblLAB_CD4."""

import re

from app.imports.files.sheet import unreadable
from app.imports.findings import Extraction, Finding, Source, as_text
from app.imports.formats.evidence import LINE_ABOVE, Aside, Evidence
from app.imports.formats.names import PERCENTAGE
from app.imports.formats.table import Table
from app.imports.formats.topics import topic_of
from app.parsing import is_missing

_UNITS = {"1": "cells/µL", "1.0": "cells/µL", "2": "%", "2.0": "%"}
_PERCENT_SIZED = re.compile(r"\d\d?([.,]\d\d?)?")


def is_hicdep(table: Table) -> bool:
    return table.column("cd4v") is not None


def read_hicdep(table: Table, found: Extraction) -> None:
    found.formats["HICDEP tblLAB_CD4"] = None
    subject, date, value = table.column("patient"), table.column("cd4d"), table.column("cd4v")
    if subject is None or date is None or value is None:
        raise unreadable("This looks like HICDEP tblLAB_CD4, but it lacks PATIENT or CD4_D.")
    unit, precision = (-1 if c is None else c for c in map(table.column, ("cd4u", "cd4da")))
    names = table.names
    source = Source(
        "cd4", names[value], table.sheet.name, names[value], names[subject], names[date]
    )
    others = [i for i in range(len(names)) if i not in (subject, date, value, unit, precision)]
    evidence = Evidence(
        found, [*(Aside(i, names[i], topic_of(names[i])) for i in others), LINE_ABOVE]
    )
    for number, row in table.rows(found):
        code = as_text(row[unit])
        finding = Finding(
            source, number, row[subject], row[date], row[value], _UNITS.get(code, code)
        )
        if finding.unit == "%":
            found.skip(finding, PERCENTAGE.why_ignored, names[unit])
        elif as_text(row[value]).startswith(("-", "−")) and not is_missing(row[value]):
            found.skip(finding, "A negative value stands for a count below the detection limit.")
        elif unit >= 0 and is_missing(code) and _PERCENT_SIZED.fullmatch(as_text(row[value])):
            message = "With no unit, this could be a count (1) or a percentage (2)."
            found.refuse(finding, message, names[unit])
        elif not is_missing(row[precision]) and as_text(row[precision]).upper() != "D":
            found.refuse(finding, "The date is not marked exact to the day.", names[precision])
        else:
            evidence.add(finding, row)
    evidence.weigh()

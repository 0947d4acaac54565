"""The tables whose mapping a standard fixes: CDISC SDTM, and HICDEP's tblLAB_CD4."""

import re

from app.imports.files.sheet import unreadable
from app.imports.findings import NO_DOSE, SPANS_DAYS, Cell, Extraction, Fault, as_name, as_text
from app.imports.formats.engine import TableMapping
from app.imports.formats.scan import Aside
from app.imports.formats.table import Table
from app.imports.options import ColumnRole
from app.imports.vocabulary.headings import topic_of
from app.imports.vocabulary.names import PERCENTAGE, Meaning, drug_meaning, result_meaning
from app.imports.vocabulary.words import ending_in, words
from app.parsing import is_missing

_KI67_TESTS = ("tlym help sub ki67+", "tlym help sub/tlym help ki67+")
_WANTED = {"lb": "CD4", "cp": "TLYH (the CD4 count)", "vs": "WEIGHT"}
_RESULT_FORMS = (("--STRESN", "--STRESU"), ("--ORRES", "--ORRESU"), ("--STRESC", "--STRESU"))
_NAMING = ("--TEST", "--CELSTA", "--SBMRKS", "--CSMRKS")
_TIME = re.compile(r"[T ](?=\d\d?:)")
_MILESTONE = re.compile("consent obtained|^informed|randomi|enrol|eligib|enter")


class Standard(TableMapping):
    """In the names of columns, `--` stands for the domain, as it does in the standard."""

    def __init__(self, table: Table, key: str) -> None:
        super().__init__(table, [Meaning()] * len(table.names))
        is_hicdep, self.read = key == "cd4v", set[int]()
        self.prefix = "cd4" if is_hicdep else key[:2]
        self.format = "HICDEP tblLAB_CD4" if is_hicdep else f"SDTM {self.prefix.upper()}"
        self.lack = f"no {key.upper()} is {_WANTED.get(self.prefix, 'IL-7')}"
        self.require("subject", *(["PATIENT"] if is_hicdep else ["USUBJID", "SUBJID"]))
        self.site = table.column("siteid")
        self.map_columns()
        for index in sorted(set(range(len(table.names))) - self.read):
            topic = topic_of(table.names[index].lower().removeprefix(self.prefix))
            self.asides.append(Aside(index, table.names[index], topic))

    def map_columns(self) -> None:
        raise NotImplementedError

    def take(self, role: ColumnRole, *names: str) -> int:
        """Give a role to the first of these columns that the table has, and return it, or −1."""
        keys = (name.replace("--", self.prefix).replace("_", "").lower() for name in names)
        if (column := self.table.column(*keys)) >= 0 and column not in self.read:
            self.read.add(column)
            self.meanings[column] = Meaning(role)
        return column

    def require(self, role: ColumnRole, *names: str) -> int:
        if (column := self.take(role, *names)) < 0:
            name = names[0].replace("--", self.prefix.upper())
            raise unreadable(f"This looks like {self.format}, but it has no column {name}.")
        return column

    def date_of(self, value: int, quantity: str) -> int:
        return self.having("count_date", "dose_date")[0]


class _Findings(Standard):
    """LB, CP and VS."""

    def map_columns(self) -> None:
        self.code, _ = self.require("test", "--TESTCD"), self.require("count_date", "--DTC")
        self.value = self.require("value", "--ORRES", "--STRESN", "--STRESC")
        self.unit = self.take("unit", "--ORRESU", "--STRESU")
        forms = [(self.take("ignore", value), self.take("ignore", u)) for value, u in _RESULT_FORMS]
        self.forms = [form for form in forms if form[0] >= 0]
        self.naming = [self.take("ignore", name) for name in _NAMING]
        self.labels: dict[str, str | None] = {}

    def prepare(self, row: list[Cell]) -> None:
        label, state, *markers = (as_text(row[index]) for index in self.naming)
        if subset := markers if any(markers) else state and [state]:
            # The row then counts only a subset of the population that its code names.
            row[self.code] = " ".join([label or as_text(row[self.code]), *subset])
        self.labels[as_name(row[self.code])] = None if subset else label
        present = [(row[v], row[unit]) for v, unit in self.forms if not is_missing(row[v])]
        # Some sponsors put the limit itself in the numeric result of "<20".
        bounds = [form for form in present if as_text(form[0])[:1] in "<>≤≥"]
        if best := bounds or [form for form in present if as_text(form[1])] or present:
            row[self.value], row[self.unit] = best[0]

    def recognise(self, name: str, unit: str) -> Meaning:
        if (label := self.labels.get(name, "")) is None:
            return Meaning("ki67" if name.lower() in _KI67_TESTS else "ignore", weak=True)
        # Dozens of controlled codes start with CD4 or TLYH. They are plainly other tests.
        meaning = result_meaning("" if "IL7" in name.upper() else name)._replace(might_be=None)
        is_sponsors_own = meaning == Meaning() and result_meaning(label).role == "cd4"
        return Meaning(might_be="cd4") if is_sponsors_own else meaning._replace(weak=True)


class _Exposure(Standard):
    """EX and EC. The drug's name stands where a long table has its test's."""

    def map_columns(self) -> None:
        self.require("test", "--TRT")
        self.dose, _ = self.require("value", "--DOSE"), self.take("unit", "--DOSU")
        self.start = self.require("dose_date", "--STDTC", "--STDAT")
        self.end, self.frequency = self.take("ignore", "--ENDTC"), self.take("ignore", "--DOSFRQ")
        self.occurred = self.table.column(f"{self.prefix}occur")

    def prepare(self, row: list[Cell]) -> Fault | None:
        if self.occurred >= 0 and not as_text(row[self.occurred]):
            row[self.occurred] = "Y"  # The standard leaves it blank where nobody was asked.
        if is_missing(row[self.dose]):
            return "refused", NO_DOSE, ""
        start, end = (_TIME.split(as_text(row[index]))[0] for index in (self.start, self.end))
        # A repeated dose with no end is a course that is still going on.
        if words(row[self.frequency]) not in ("", "once") if is_missing(end) else start != end:
            return "refused", SPANS_DAYS, self.name(self.end) or self.name(self.frequency)
        return None

    def recognise(self, name: str, unit: str) -> Meaning:
        return drug_meaning(name)


class _Hicdep(Standard):
    def map_columns(self) -> None:
        self.require("count_date", "--_D")
        self.value, self.unit = self.require("cd4", "--_V"), self.take("cd4_unit", "--_U")
        self.precision = self.take("ignore", "--_D_A")

    def prepare(self, row: list[Cell]) -> Fault | None:
        code, value, column = words(row[self.unit]), as_text(row[self.value]), self.name(self.unit)
        row[self.unit] = "cells/µL" if code == "1" else row[self.unit]
        if code in ("2", "%"):
            return "skipped", PERCENTAGE.why_ignored, column
        if value.startswith(("-", "−")) and not is_missing(value):
            return "skipped", "A negative value stands for a count below the detection limit.", ""
        if column and is_missing(code) and re.fullmatch(r"\d\d?([.,]\d\d?)?", value):
            return "refused", "With no unit, this could be a count (1) or a percentage (2).", column
        if not is_missing(row[self.precision]) and words(row[self.precision]) != "d":
            return "refused", "The date is not marked exact to the day.", self.name(self.precision)
        return None


def standard_mapping(table: Table) -> Standard | None:
    kinds: dict[str, type[Standard]] = {f"{domain}testcd": _Findings for domain in _WANTED}
    kinds |= {"extrt": _Exposure, "ectrt": _Exposure, "cd4v": _Hicdep}
    # A trial database's forms use the same names, but with a subject id of their own.
    keys = table.keys if table.column("usubjid", "subjid", "cd4v") >= 0 else []
    return next((kind(table, key) for key, kind in kinds.items() if key in keys), None)


def read_disposition(table: Table, found: Extraction) -> None:
    """Report each event of SDTM DS that ends a patient's participation or treatment."""
    found.formats["SDTM DS"] = None
    subject, term = table.column("usubjid", "subjid"), table.column("dsdecod", "dsterm")
    date, category, *scopes = map(table.column, ("dsstdtc", "dscat", "dsscat", "epoch"))
    for number, row in table.rows(found):
        said, kind = words(row[term]), words(row[category])
        place = table.sheet.name, table.names[term], number
        is_event = said and ("disposition" in kind if kind else not _MILESTONE.search(said))
        is_completed = said.startswith("completed")
        scope = " ".join(words(row[index]) for index in (term, *scopes))
        goes_on = is_completed and re.search("screen|run in", scope)
        if ending_in(said) or (is_event and not goes_on):
            ending = "completed" if is_completed else ending_in(said) or "withdrawn"
            found.find_ending(ending, *place, row[subject], row[date])
        else:
            found.notice("skipped", "This event does not end the patient's treatment.", *place)

"""The scan of the cells that stand beside each value, which every format goes through.

It looks in every column for known negatives, such as "cancelled" or "not given", and no answer
about a column switches that off. Otherwise it asks only on evidence in the cells: yes and no, an
odd status, a remark beside a dose, another drug or specimen. Names, places and other tests pass.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache, lru_cache
from operator import itemgetter
from typing import NamedTuple

from app.imports.findings import Cell, Extraction, Fault, Finding, as_name, as_text
from app.imports.options import BLANK, ENDINGS, VERDICT_NAMES, merge
from app.imports.report import answers
from app.imports.vocabulary import words
from app.imports.vocabulary.headings import Topic
from app.imports.vocabulary.names import is_other_drug, names_il7
from app.imports.vocabulary.words import CELLS, yes_or_no
from app.parsing.text import quoted

_CODE = "(a time or a code)"
"""Stands for every cell with no word in it, so that rows which differ only in those are one."""
_STATUS_KINDS = ("given", "voided", "no_result", "event", "status")
_SKIPPED: dict[str | None, tuple[str, ...]] = {
    "skip": ("dose", "result", "weight"),
    "skip_dose": ("dose",),
    "skip_result": ("result",),
}
_is_blood = CELLS["blood"].search
_OF_PATIENT = re.compile(r"(?!result|test|lab|sample).*(stat|dispos|outcome)", re.I)


class Aside(NamedTuple):
    """A column that stands beside the values."""

    position: int
    name: str
    topic: Topic


LINE_ABOVE = Aside(-2, "A line above the rows", Topic("title"))
"""Such as "Planned injections". `Table.rows` puts it last but one in each row."""


class _Ruling(NamedTuple):
    verdict: str | None
    """A `Verdict`, or "corrected", or None if the file leaves it open."""
    is_asked: bool = False
    takes_back: bool = True
    """Whether a skipped value queries a stored one. A plan, for example, does not."""


_USE, _CONFIRM, _OPEN = _Ruling("use"), _Ruling("use", True), _Ruling(None, True)


class _Column:
    """What the cells of one column mean, by its topic, by one another, and by the answers."""

    def __init__(self, scan: "Scan", aside: Aside, beside: dict[str, set[str]]) -> None:
        self.scan, self.name, self.position, self.kind = scan, aside.name, aside[0], aside.topic[0]
        side = "" if self.kind == "status" and not scan.is_wide else aside.topic.side
        self.skip = f"skip_{side}" if side else "skip"
        self.of_doses = set() if side == "result" else beside["dose"]
        self.of_results = set() if side == "dose" else beside["result"] | beside["weight"]
        # Yes and no say nothing against counts if every dose of the table has its yes.
        self.cells = self.of_doses or self.of_results
        self.filled = set(map(words.words, self.cells)) - {""}
        self.rule = cache(self._rule)
        said, in_words = set(map(yes_or_no, self.filled)), not {"0", "1"} & self.filled
        has_no = False in said or "" in self.of_doses
        is_telling = self.kind == "unknown" or side == "dose"
        has_yes = True in said or (said == {False} and self.of_doses and is_telling)
        is_unclear = self.kind == "unknown" or (self.kind == "label" and in_words and self.of_doses)
        is_mostly = None not in said or (in_words and len(said) > 2)
        self.holds_ticks = is_unclear and has_no and has_yes and is_mostly
        self.has_blood = any(map(_is_blood, self.filled))
        # 1 may be no where 2 is yes, and x may be no beside a tick.
        self.is_coded = {"1", "2"} <= self.filled or {"x"} < set(filter(yes_or_no, self.filled))
        # An unknown status is in doubt if the values that are not taken back do not all share it.
        self.statuses = {words.words(c) for c in self.of_doses | self.of_results if _may_stand(c)}
        known = CELLS["in_order" if "stat" in self.name.lower() else "affirmative"]
        affirms = any(map(known.fullmatch, self.statuses))
        affirms |= True in said and in_words and (self.kind == "tick" or bool(self.of_doses))
        is_status = self.kind == "status" or (affirms and self.kind in ("unknown", "tick"))
        self.statuses_differ = is_status and len(self.statuses) > 1

    def _rule(self, cell: str) -> _Ruling:
        found, status, negative = self.scan.found, self._status(cell), self._negative(cell)
        answer = found.answer(self.name, cell or BLANK)
        answer = answer or (found.answer(self.name, _CODE) if _word_of(cell) == _CODE else None)
        if status and status != _USE:
            return _Ruling(answer) if answer in _SKIPPED and status.verdict != "skip" else status
        if negative:
            can_be_denied = self.kind not in _STATUS_KINDS or answer in _SKIPPED
            is_plain = self.kind in ("status", "given", "coded") and words.is_only_negative(cell)
            is_asked = not answer and (not is_plain or self._is_of_both(cell))
            return _Ruling(answer if answer and can_be_denied else negative, is_asked)
        is_ignored = found.settled("columns", self.name) == "ignore"
        if answer or status or is_ignored or not (cell in self.of_doses or cell in self.of_results):
            return _Ruling(answer or "use")
        return self._doubt(cell)

    def _is_of_both(self, cell: str) -> bool:
        return self.scan.is_wide and cell in self.of_doses and cell in self.of_results

    def _status(self, cell: str) -> _Ruling | None:
        """Rule on a cell whose heading and word leave no doubt."""
        said, kind, is_yes = words.words(cell), self.kind, yes_or_no(cell)
        if kind == "event" and said in ("0", "1", "2", "3", "4"):
            verdict = {"0": "skip_dose", "1": "skip_result", "4": "skip_result"}.get(said, "skip")
            return _Ruling(verdict, takes_back=False)
        if kind in ("given", "voided", "no_result") and is_yes is not None and not self.is_coded:
            is_used = is_yes == (kind == "given")
            return _USE if is_used else _Ruling(self.skip, takes_back=kind != "no_result")
        if kind == "specimen" and CELLS["other_specimen"].fullmatch(said):
            return _Ruling(self.skip, takes_back=False)
        is_vague = self._is_of_both(cell) and said in ("invalid", "rejected")
        if kind not in ("status", "given") or is_vague:
            return None  # In a row with a count and a dose, that may be said of the sample alone.
        mark = next((mark for mark, each in words.STATUSES.items() if each.fullmatch(said)), None)
        taken = self.skip if mark in ("skip", "plan") else mark
        return _Ruling(taken, takes_back=mark != "plan") if mark else None

    def _negative(self, cell: str) -> str | None:
        """Return what the cell takes from its row, if it is a known negative."""
        said, kind = words.words(cell), self.kind
        if kind == "subject":
            return "skip" if CELLS["control_sample"].search(said) else None
        # Under another test's heading, or among numbers, "not done" is about that test.
        is_worded = kind == "unknown" and _CODE not in self.cells
        is_of_row = is_worded or kind in ("remark", "tick", "trace")
        if (
            (kind in ("tick", "trace") and yes_or_no(cell) is False)
            or (is_of_row and any(words.STATUSES[m].fullmatch(said) for m in ("skip", "plan")))
            or (kind == "specimen" and CELLS["other_cells"].fullmatch(said))
            or (kind == "voided" and said == "c")  # NONMEM's mark for a row to leave out.
        ):
            return words.negative_in(cell) or self.skip
        is_drug = kind not in ("remark", "other") and not self.scan.doses_are_il7
        is_control = kind == "unknown" and CELLS["control_arm"].fullmatch(said)
        is_other = is_control or (is_drug and is_other_drug(cell))
        return "skip_dose" if is_other else words.negative_in(cell)

    def _doubt(self, cell: str) -> _Ruling:
        """Rule on a cell that is no known negative, and that nobody has answered for."""
        said, kind, is_dose = words.words(cell), self.kind, cell in self.of_doses
        is_in_order = yes_or_no(cell) or CELLS["in_order"].fullmatch(said) or names_il7(cell)
        is_new = self.name.casefold() in self.scan.found.kept_columns
        is_no = yes_or_no(cell) is False and kind != "status"  # Those are ruled on as ticks.
        is_unknown = _may_stand(cell) and not (is_in_order or is_no)
        if is_unknown and self.statuses_differ and cell != _CODE:
            # "Returned unused" begins with what would be a known negative on its own.
            is_not_given = is_dose and words.negative_in(said.split()[0]) == "skip_dose"
            return _Ruling("skip_dose" if is_not_given else None, True)
        if is_unknown and kind == "status" and not (is_dose or is_new):
            note = f"{quoted(self.name)} says {quoted(cell)}. Check that such results are valid."
            self.scan.found.note(note, self.name)
        is_open = {
            "title": words.negative_in_title(cell),
            "given": self.is_coded or not is_in_order,
            "tick": self.is_coded or (is_dose and self.filled and not said),
            "trace": is_dose and self.filled and not said,
            "status": said and not is_in_order and (is_dose or is_new or said == "no"),
            "coded": len(self.filled) > 1 and not is_in_order,
            "specimen": self.has_blood and cell not in ("", _CODE) and not _is_blood(said),
        }.get(kind, said and kind in _STATUS_KINDS)
        is_partly = CELLS["partly_true"].search(said) and (is_dose or kind == "status")
        if is_open or (is_partly and kind != "other"):
            return _OPEN
        if kind == "negated" and yes_or_no(cell):
            return _Ruling(words.negative_in(self.name), True)
        if self.holds_ticks and cell in self.cells:
            return _OPEN if is_dose else _CONFIRM
        is_text = kind == "unknown" and "" in self.cells and re.search(r"^[^\d(]+ [a-z]{3}", cell)
        is_treatment = kind == "other" and not self.scan.doses_are_il7 and is_other_drug(cell)
        is_said = is_dose and said and not (is_in_order or is_no)
        return _CONFIRM if is_said and (kind == "remark" or is_text or is_treatment) else _USE

    def ask(self, cell: str, sides: Counter[str]) -> None:
        name, shown, proposed = self.name, cell or BLANK, self.rule(cell).verdict
        verdicts = ["use"] * (self.kind not in _STATUS_KINDS or not words.negative_in(cell))
        verdicts += [*(f"skip_{side}" for side in ("dose", "result") if sides[side]), "skip"]
        verdicts += ENDINGS if self.kind == "status" and not proposed else ()
        whole = [("This column has no bearing: ignore it", {"columns": {name: "ignore"}})]
        self.scan.found.ask(
            f"{quoted(name)} holds {{}}. Should the values beside it be imported?",
            answers({each: VERDICT_NAMES[each] for each in verdicts}, "values", name, shown),
            verdicts.index(proposed) if proposed else None,
            item=shown,
            note=f"beside {sides.total():,} value{'s' * (sides.total() > 1)}",
            whole=whole if self.position >= 0 and proposed not in _SKIPPED else [],
            columns=[name],
        )


_Ruled = list[tuple[_Column, str, _Ruling]]


class Scan:
    """Collects a table's values with the cells beside them, and then rules on each cell once."""

    def __init__(self, found: Extraction, asides: Sequence[Aside], sheet: str = "") -> None:
        self.found, self.asides, self.sheet = found, asides, sheet
        self.doses_are_il7, self.is_wide = True, False
        # With two spare cells, itemgetter gives a tuple however few the asides are.
        self._beside = itemgetter(*(aside.position for aside in asides), -1, -1)
        self._readers = [
            _text_of if kind in ("status", "coded") or found.settled("values", name) else _word_of
            for _, name, (kind, _) in asides
        ]
        self._digest = cache(self._digest_of)
        self._values: list[tuple[Finding, tuple[str, ...], Fault | None]] = []

    def start_row(self, number: int, row: Sequence[Cell], subject: Cell) -> None:
        """Take in the cells of a row, and note any death or withdrawal that they report."""
        cells = [read(cell) for read, cell in zip(self._readers, self._beside(row), strict=False)]
        self._cells, endings = self._digest(*cells)
        for name, ending in endings.items():
            self.found.find_ending(ending, self.sheet, name, number, subject)

    def add(self, finding: Finding, fault: Fault | None = None) -> None:
        """Add a value of this row. If it stands, and has a fault, that is its outcome."""
        self._values.append((finding, self._cells, fault))

    def finish(self) -> None:
        """Pass on the values that stand, skip those that are marked, and ask about the rest."""
        found, sources = self.found, {finding.source for finding, *_ in self._values}
        self.is_wide = any(source.may_be_blank for source in sources)
        self.doses_are_il7 |= all(names_il7(s.name) for s in sources if s.quantity == "dose")
        sides = defaultdict(lambda: "result", dose="dose")
        if self.is_wide and any(source.quantity == "cd4" for source in sources):
            sides["weight"] = "weight"  # A spoilt sample does not take its row's weight with it.
        real = (each for each in self._values if each[2] or words.is_amount(each[0].value))
        rows = Counter((cells, sides[finding.source.quantity]) for finding, cells, _ in real)
        columns = [
            _Column(self, aside, {k: {c[n] for c, s in rows if s == k} for k in _SKIPPED["skip"]})
            for n, aside in enumerate(self.asides)
        ]
        rulings = cache(lambda cells, side: _rulings(columns, cells, side))
        asked: dict[tuple[_Column, str], Counter[str]] = defaultdict(Counter)
        for (cells, side), values in rows.items():
            for column, cell, _ in filter(lambda each: each[2].is_asked, rulings(cells, side)):
                asked[column, cell][side] += values
        for (column, cell), beside in asked.items():
            column.ask(cell, beside)
        for finding, cells, fault in self._values:
            self._pass_on(finding, rulings(cells, sides[finding.source.quantity]), fault)
        for column in (each for each in columns if each.kind == "status"):
            # Once these are confirmed and kept, a later file is asked about any other status.
            used = [c for c in column.of_doses | column.of_results if c and column.rule(c) == _USE]
            if used:
                merge(found.proposed, {"values": {column.name: dict.fromkeys(sorted(used), "use")}})

    def _pass_on(self, finding: Finding, rulings: _Ruled, fault: Fault | None) -> None:
        is_reported = as_text(finding.value) or not finding.source.may_be_blank
        for column, cell, (verdict, _, takes_back) in rulings:
            if verdict in _SKIPPED:
                if is_reported:
                    message = f"{quoted(column.name)} says {quoted(cell or BLANK)}."
                    self.found.skip(finding, message, column.name)
                if takes_back:
                    self.found.retracted.append((finding, f"{column.name}: {cell or BLANK}"))
                return
            finding = finding._replace(is_corrected=True) if verdict == "corrected" else finding
            finding = finding if verdict else finding._replace(is_in_question=True)
        if fault and not finding.is_in_question:
            self.found.judge(fault[0], finding, *fault[1:])
        elif is_reported:
            self.found.find(finding)

    def _digest_of(self, *cells: str) -> tuple[tuple[str, ...], dict[str, str]]:
        """Return the cells to rule on, and the ending that each column reports."""
        found, kept, endings = self.found, list(cells), dict[str, str]()
        traces = [index for index, aside in enumerate(self.asides) if aside.topic.kind == "trace"]
        for index, (position, name, topic) in enumerate(self.asides):
            answer = found.answer(name, cells[index] or BLANK)
            if index in traces and not answer and any(cells[each] for each in traces):
                kept[index] = cells[index] or _CODE  # A dose with a time needs no lot number.
            # A bare "withdrawn" may be said of a result, or of the drug.
            is_clear = _OF_PATIENT.match(name) or words.words(cells[index]) != "withdrawn"
            is_of_row = position >= 0 and topic.kind != "other"
            said = is_clear and is_of_row and words.ending_in(cells[index])
            if ending := answer if answer in ENDINGS else said:
                endings[name] = ending
        return tuple(kept), endings


def _rulings(columns: list[_Column], cells: tuple[str, ...], side: str) -> _Ruled:
    """Return the one ruling that skips such a value, or else all that bear on it."""
    ruled = [(each, cell, each.rule(cell)) for each, cell in zip(columns, cells, strict=True)]
    if against := [each for each in ruled if side in _SKIPPED.get(each[2].verdict, ())]:
        return [min(against, key=lambda each: each[2].is_asked)]
    return [
        (column, cell, ruling)
        for column, cell, ruling in ruled
        if ruling != _USE and ruling.verdict not in _SKIPPED
        if side == "dose" or cell not in column.of_doses or not ruling.is_asked
    ]


def _may_stand(cell: str) -> bool:
    is_marked = any(words.STATUSES[mark].fullmatch(words.words(cell)) for mark in ("skip", "plan"))
    return bool(cell) and not (is_marked or words.negative_in(cell) or words.ending_in(cell))


@lru_cache(maxsize=8192)
def _text_of(cell: Cell) -> str:
    return as_name(cell) if words.words(cell) else ""


@lru_cache(maxsize=8192)
def _word_of(cell: Cell) -> str:
    text = as_text(cell)
    is_code = len(text) > 1 and not re.search(r"[^\W\d_]{2}|^[012][.,]0+$|^\D*$", text)
    return _CODE if is_code else _text_of(cell)

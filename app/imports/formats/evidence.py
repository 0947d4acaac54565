"""The rule of every format: a value is believed only if all that stands beside it is understood.

A cell beside a value is harmless (`topics`), understood (`marks`), or answered for (the `values`
option). Anything else is asked about, once for each column, and holds its value back meanwhile.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from operator import itemgetter
from typing import NamedTuple

from app.imports.findings import Cell, Extraction, Finding, as_text
from app.imports.formats import marks
from app.imports.formats.marks import Kind, Mark
from app.imports.formats.names import is_other_drug, names_il7
from app.imports.formats.topics import Topic
from app.imports.options import BLANK, ROLE_NAMES, VERDICT_NAMES
from app.parsing.text import listed, quoted

MOST_COLUMNS_ASKED, _MOST_COLUMNS_LISTED = 3, 200
_OF_DOSES: dict[Topic, bool] = dict.fromkeys(("given", "of_dose", "trace"), True)
_OF_DOSES |= {"of_count": False, "no_result": False, "sample_status": False}
"""The topics that bear on doses alone (true), or on all else (false)."""
_OPEN: tuple[Topic, ...] = (
    "unknown",
    "of_dose",
    "of_count",
    "remark",
    "visit",
    "label",
    "flag",
    "trace",
)
"""The topics under which a number, a time or a serial number says nothing against a value."""
_TICKABLE = ("given", "status", "result_status", "trace", "of_dose", "of_count", "unknown")


class Aside(NamedTuple):
    """A column that stands beside the values."""

    position: int
    name: str
    topic: Topic
    is_coded: bool = False
    """Its numbers are codes, not measurements."""


LINE_ABOVE = Aside(-2, "A line above the rows", "remark")
"""Such as "Planned injections". `Table.rows` puts it last but one in each row."""


class _Setting(NamedTuple):
    """What many values share: their quantity, and all that matters of the cells beside them."""

    quantity: str
    is_named_il7: bool
    cells: tuple[Kind | str, ...]


class Evidence:
    """Collects a table's values with what stands beside them, then weighs them all."""

    def __init__(self, found: Extraction, asides: Sequence[Aside]) -> None:
        self.found = found
        self.asides = [
            aside
            for aside in asides
            if aside.topic not in ("harmless", "identity")
            and found.settled("columns", aside.name) != "ignore"
        ]
        self._positions = [aside.position for aside in self.asides]
        self._readers = [
            marks.kind_of if aside.topic in _OPEN and not aside.is_coded else marks.text_of
            for aside in self.asides
        ]
        # With a spare cell, itemgetter gives a tuple however few the asides are.
        self._beside = itemgetter(*self._positions, -1) if self._positions else lambda _: ()
        self._kinds_of = lru_cache(maxsize=256)(partial(_kinds, self._readers))
        self._names_il7 = cache(names_il7)
        self._settings: dict[tuple[str, bool, tuple[Kind | str, ...]], int] = {}
        self._held: list[tuple[Finding, int, tuple[str, str] | None]] = []
        self._doubts: dict[Aside, Counter[Kind | str]] = defaultdict(Counter)
        self._doubted: dict[Aside, set[bool]] = defaultdict(set)

    def add(
        self, finding: Finding, row: Sequence[Cell], fault: tuple[str, str] | None = None
    ) -> None:
        """`fault` is a message and its column, with which to refuse the value if it is believed."""
        cells = self._kinds_of(self._beside(row))
        if Kind.DATE in cells:
            own = marks.days_of(finding.date)
            cells = tuple(
                Kind.LABEL if cell is Kind.DATE and own & marks.days_of(row[position]) else cell
                for cell, position in zip(cells, self._positions, strict=True)
            )
        source = finding.source
        setting = source.quantity, self._names_il7(source.name), cells
        self._held.append((finding, self._settings.setdefault(setting, len(self._settings)), fault))

    def weigh(self) -> None:
        """Pass on each value that is believed, skip those marked otherwise, and ask of the rest."""
        settings = list(map(_Setting._make, self._settings))
        self._columns = {
            (aside, is_dose): {
                s.cells[index] for s in settings if (s.quantity == "dose") == is_dose
            }
            for index, aside in enumerate(self.asides)
            for is_dose in (True, False)
        }
        self._mark = cache(self._mark_of)
        readings = [self._reading(setting) for setting in settings]
        for finding, number, fault in self._held:
            against, doubts, is_corrected = readings[number]
            if against:
                self._set_aside(finding, *against)
            elif doubts and (fault or marks.is_amount(finding.value)):
                for aside, cell in doubts:
                    self._doubts[aside][cell] += 1
                    self._doubted[aside].add(finding.source.quantity == "dose")
            elif fault:
                self.found.refuse(finding, *fault)
            elif not finding.source.may_be_blank or as_text(finding.value):
                self.found.find(finding._replace(is_corrected=True) if is_corrected else finding)
        self._held.clear()
        self._ask()

    def _reading(
        self, setting: _Setting
    ) -> tuple[tuple[Mark, Aside, str] | None, list[tuple[Aside, Kind | str]], bool]:
        """What speaks against such values, what is in doubt, and whether they are corrections."""
        doubts, is_corrected = [], False
        own_skip = "skip_dose" if setting.quantity == "dose" else "skip_result"
        for aside, cell in zip(self.asides, setting.cells, strict=True):
            mark = self._mark(aside, cell, setting.quantity, setting.is_named_il7)
            if mark is None:
                doubts.append((aside, cell))
            elif mark in ("skip", "absent", own_skip):
                return (mark, aside, _shown(cell)), [], False
            is_corrected |= mark == "corrected"
        return None, doubts, is_corrected

    def _mark_of(self, aside: Aside, cell: Kind | str, quantity: str, is_il7: bool) -> Mark | None:
        is_dose, topic = quantity == "dose", aside.topic
        column = self._columns[aside, is_dose]
        if answer := self.found.answer(aside.name, _shown(cell)):
            return answer
        if _OF_DOSES.get(topic, is_dose) != is_dose:
            return "use"
        if cell is Kind.DATE:
            return "use" if quantity == "weight" or topic in ("visit", "trace") else None
        if isinstance(cell, Kind):
            # A code that only some rows have may be an error's; a time, a sign of giving.
            return None if cell is Kind.LABEL and topic == "unknown" and "" in column else "use"
        if not cell:
            return None if self._blank_may_mean_no(aside, quantity, is_il7) else "use"
        if is_dose and topic in ("unknown", "of_dose") and marks.words(cell) == "0":
            return None  # Of a volume, say, it means that nothing was injected.
        if topic != "trace" and Kind.AMOUNT in column and marks.belongs_among_amounts(cell):
            return "use"
        if is_il7 and is_other_drug(cell):
            return "use"  # Beside "IL-7 dose", it is some other treatment of the patient's.
        if marks.words(cell) in ("1", "x") and topic in ("given", "voided"):
            # 1 may be no where 2 is yes, and x may be no beside a tick.
            others = (each for each in column if isinstance(each, str) and each)
            if not all(map(marks.is_yes_or_no, others)):
                return None
        return marks.understood(cell, topic, quantity)

    def _blank_may_mean_no(self, aside: Aside, quantity: str, is_il7: bool) -> bool:
        """A column may be ticked only where all is well, or only where it is not."""
        if aside.topic not in _TICKABLE:
            return False
        is_dose = quantity == "dose"
        filled = [cell for cell in self._columns[aside, is_dose] if cell]
        is_ticked = any(cell is Kind.LABEL or marks.is_yes(_shown(cell)) for cell in filled)
        is_traced = filled if aside.topic == "trace" else Kind.AMOUNT in filled
        if aside.topic == "given" or (
            is_dose and (is_ticked or (aside.topic in ("trace", "of_dose") and is_traced))
        ):
            return True
        return any(
            self.found.answer(aside.name, _shown(cell)) == "use"
            or self._mark(aside, cell, quantity, is_il7) is None
            for cell in filled
        )

    def _set_aside(self, finding: Finding, mark: Mark, aside: Aside, said: str) -> None:
        if as_text(finding.value) or not finding.source.may_be_blank:
            self.found.skip(finding, f"Marked {quoted(said)}.", aside.name)
        if mark != "absent":
            self.found.retracted.append((finding, f"{aside.name}: {said}"))

    def _ask(self) -> None:
        ranked = sorted(self._doubts, key=lambda a: (a.topic == "unknown", len(self._doubts[a])))
        rest = ranked[MOST_COLUMNS_ASKED:] if len(ranked) > MOST_COLUMNS_ASKED + 1 else []
        for aside in ranked[: len(ranked) - len(rest)]:
            if Kind.DATE in self._doubts[aside]:
                self._ask_of_dates(aside)
            else:
                self._ask_of_values(aside)
        for aside in rest:
            name, held = aside.name, [_shown(cell) for cell in self._doubts[aside]]
            self.found.ask_of_each(
                "More columns are not understood: {}. Does any of them say whether a dose was "
                "given, or whether a result is valid?",
                name,
                [
                    ("It does not: ignore it", {"columns": {name: "ignore"}}),
                    ("It does: ask about its values", {"columns": {name: "status"}}),
                ],
                note=f"holds {listed(held, 4)}",
                most=_MOST_COLUMNS_LISTED,
            )

    def _ask_of_values(self, aside: Aside) -> None:
        name, kinds = aside.name, self._doubted[aside]
        offered = {
            "skip_dose": True in kinds,
            "skip_result": False in kinds and bool(self._columns[aside, True]),
        }
        verdicts = [each for each in VERDICT_NAMES if offered.get(each, True)]
        whole = [("This column has no bearing: ignore it", {"columns": {name: "ignore"}})]
        what = "a valid result" if True not in kinds else "that IL-7 was given at this dose"
        what += ", and a valid result" if len(kinds) > 1 else ""
        for cell, values in self._doubts[aside].most_common():
            self.found.ask_of_each(
                f"{quoted(name)} holds {{}}. Which of these mean {what}?",
                _shown(cell),
                [
                    (VERDICT_NAMES[each], {"values": {name: {_shown(cell): each}}})
                    for each in verdicts
                ],
                note=f"beside {values:,} value{'s' * (values > 1)}",
                shared=len(verdicts) - 2,
                whole=whole if aside.position >= 0 and aside.topic != "subject" else [],
            )

    def _ask_of_dates(self, aside: Aside) -> None:
        roles = ["count_date", "dose_date", "died", "withdrawn", "ignore"]
        if True in self._doubted[aside]:
            roles[2:2] = ["further_dose_date", "last_dose_date"]
        self.found.ask(
            f"{quoted(aside.name)} holds dates other than the row's. What are they?",
            [(ROLE_NAMES[role], {"columns": {aside.name: role}}) for role in roles],
        )


def _kinds(
    readers: Sequence[Callable[[Cell], Kind | str]], cells: tuple[Cell, ...]
) -> tuple[Kind | str, ...]:
    return tuple(read(cell) for read, cell in zip(readers, cells, strict=False))


def _shown(cell: Kind | str) -> str:
    return f"({cell.value})" if isinstance(cell, Kind) else cell or BLANK

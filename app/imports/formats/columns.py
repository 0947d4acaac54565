"""What each column of a spreadsheet or an EDC export holds, by its heading and its first cells."""

import re
from dataclasses import dataclass

from app.imports.findings import Extraction
from app.imports.formats.evidence import Aside
from app.imports.formats.headings import heading_meaning
from app.imports.formats.marks import is_control, is_plain, understood
from app.imports.formats.names import Meaning, names_il7, result_meaning, squeezed, unit_in_name
from app.imports.formats.profiles import Profile
from app.imports.formats.table import Table
from app.imports.formats.topics import Topic, topic_of
from app.imports.options import ENDINGS, MEASURES, PARAMETERS, QUANTITIES, Ending, Role
from app.planning.fields import MAX_DOSE

REDCAP, CASTOR = "REDCap export", "Castor export"
ONE_COLUMN_EACH: tuple[Role, ...] = ("subject", "test", "value", "drug", *PARAMETERS)

_CASTOR_COLUMN = re.compile(
    r"(site|institute)abbreviation|castor(record|participant)id|participantstatus"
    r"|(participant|record|report|repeatingdata)(creati(on|ng)date|namecustom|parent)"
)
_REDCAP_COLUMN = re.compile("redcap.*|repeatinst(rument|ance)")
_TICK = re.compile(
    r"(was)?(the)?(il7)?(dose|inj(ection)?|(study)?drug)?(given|administered|injected|done)(yn)?"
)
_TRIED_DOSES = {10, 20, 30}
_MICROGRAMS = ("ug", "μg", "mcg")


def exporter(table: Table) -> str | None:
    keys = [squeezed(heading) for heading in table.headings]
    if _has_redcap_columns(table) or any(h.lower().endswith("_complete") for h in table.headings):
        return REDCAP
    return CASTOR if any(map(_CASTOR_COLUMN.fullmatch, keys)) else None


def _has_redcap_columns(table: Table) -> bool:
    """With labels for headings, they are `Repeat Instrument`, or `Event Name` and `Complete?`."""
    keys = {squeezed(heading) for heading in table.headings}
    return {"eventname", "complete"} <= keys or any(map(_REDCAP_COLUMN.fullmatch, keys))


def _names_cd4(profile: Profile) -> bool:
    return any("cd4" in (m.role, m.might_be) for m in map(result_meaning, profile.values))


def _meaning(table: Table, index: int, usual_doses: set[float]) -> Meaning:
    """What the heading says, unless the column's cells show otherwise."""
    heading, profile = table.headings[index], table.profiles[index]
    meaning, label = heading_meaning(heading), table.sheet.labels.get(heading, "")
    if meaning.role in ("ignore", heading_meaning(label).role) and label:
        meaning = heading_meaning(label) if heading_meaning(label) != Meaning() else meaning
    if meaning.role in MEASURES and (group := table.groups.get(index)):
        meaning = _meaning_under(group, heading, meaning)
    if not profile.values:
        return meaning
    if _TICK.fullmatch(squeezed(heading)) and profile.holds_ticks:
        return Meaning("dose_status")
    if meaning.role == "subject" and profile.holds_names:
        return meaning._replace(weak=True)
    if meaning.role == "date" and profile.numbers and squeezed(heading) == "data":
        return Meaning()
    needs_numbers = meaning.might_be in QUANTITIES or meaning.role == "day"
    if needs_numbers and (not profile.numbers or ":" in "".join(profile.values)):
        return Meaning()
    if meaning.role == "pi" and (profile.holds_ticks or not profile.numbers):
        return Meaning()  # A protease inhibitor, or a principal investigator.
    if meaning.role == "day" and table.column("month") is not None:
        return Meaning()
    topic = topic_of(label or heading) if meaning == Meaning() else "harmless"
    if topic in ("unknown", "label", "of_count") and not profile.numbers and _names_cd4(profile):
        return Meaning(might_be="test")
    if topic == "unknown" and profile.holds_units:
        return Meaning(might_be="unit")
    if topic in ("unknown", "of_dose") and (numbers := profile.numbers - {0}):
        are_round = all(
            number <= MAX_DOSE and number % 2.5 == 0 for number in numbers - usual_doses
        )
        if (are_round and numbers & usual_doses) or unit_in_name(heading, "dose") in _MICROGRAMS:
            return Meaning(might_be="dose")
    return meaning


def _meaning_under(group: str, heading: str, meaning: Meaning) -> Meaning:
    """A heading over several columns may be a visit's or a unit, or may name other cells."""
    together = result_meaning(f"{heading} {group}")
    if together.role == meaning.role:
        return together
    is_visit = is_plain(group) and not re.search(r"(?i)cd.?\d|%", group)
    is_in_order = is_visit or understood(group, "unknown", meaning.role) == "use"
    return meaning if is_in_order else Meaning(might_be=meaning.role)


@dataclass(eq=False)
class Columns:
    table: Table
    found: Extraction
    meanings: list[Meaning]

    @classmethod
    def recognise(cls, table: Table, found: Extraction) -> "Columns":
        usual_doses = {*_TRIED_DOSES, *found.protocol.doses}
        meanings = [_meaning(table, index, usual_doses) for index in range(len(table.headings))]
        first = next(index for index, heading in enumerate(table.headings) if heading)
        is_form_field = re.search("^redcap|complete$", squeezed(table.headings[first]))
        may_be_id = meanings[first].role in ("ignore", "subject") and not is_form_field
        if exporter(table) == REDCAP and may_be_id:
            if _has_redcap_columns(table):
                meanings = [Meaning() if "subject" in (m.role, m.might_be) else m for m in meanings]
            meanings[first] = Meaning("subject")
        for index, name in enumerate(table.names):
            if role := found.settled("columns", name):
                label = table.sheet.labels.get(name, "")
                meanings[index] = Meaning(
                    role, unit_in_name(name, role) or unit_in_name(label, role)
                )
        columns = cls(table, found, meanings)
        columns._reconcile()
        return columns

    def _reconcile(self) -> None:
        """What one column holds can depend on the others."""
        for role in ONE_COLUMN_EACH:
            ranks = {index: self._rank(index) for index in self.having(role)}
            self._ignore([index for index, rank in ranks.items() if rank < max(ranks.values())])
        observed = self.table.column("dv")
        if observed in self.having("value") and not self.having("test", "cd4"):
            self.meanings[observed] = Meaning("cd4")
        # A column that was mapped to CD4 may hold the result of whatever test its row names.
        mapped = [i for i in self.having("cd4") if "cd4" not in squeezed(self.name(i))]
        names_tests = any(
            self.is_settled(i) or _names_cd4(self.table.profiles[i]) for i in self.having("test")
        )
        if names_tests and len(mapped) == 1 and not self.having("value"):
            self.meanings[mapped[0]] = self.meanings[mapped[0]]._replace(role="value")
        if not self.is_long:
            named = [i for i in self.having("test") if not self.meanings[i].weak]
            self._ignore(self.having("test"))
            if named and not self.having("cd4", "ki67", *PARAMETERS):
                for index in filter(self._may_hold_results, self.having("ignore")):
                    self.meanings[index] = Meaning(might_be="value")
        if self.having("test") or not (mapped or self.having("value")):
            self._ignore(self.perhaps("test"))
        if not self.is_long and all(names_il7(self.name(i)) for i in self.having("dose")):
            # Beside "IL-7 dose", a column of drugs is about some other treatment.
            self._ignore([index for index in self.having("drug") if not self.is_settled(index)])
        if not self.having("dose_date", "date") and not self.found.options.dates:
            for index in self.having("further_dose_date")[:1]:
                self.meanings[index] = Meaning("dose_date")
        for role in MEASURES:
            if self.having(role):
                # Beside the values themselves, such a column can only speak of them.
                self._ignore([i for i in self.perhaps(role) if self._holds_marks(i, role)])
        if self.having("unit"):
            self._ignore(self.perhaps("unit"))

    def having(self, *roles: str) -> list[int]:
        return [index for index, meaning in enumerate(self.meanings) if meaning.role in roles]

    def perhaps(self, role: str) -> list[int]:
        return [index for index, meaning in enumerate(self.meanings) if meaning.might_be == role]

    def first(self, role: str) -> int:
        """−1, the blank cell at the end of each row, if no column has this role."""
        return next(iter(self.having(role)), -1)

    def name(self, index: int) -> str:
        return self.table.names[index] if index >= 0 else ""

    def is_settled(self, index: int) -> bool:
        return bool(self.found.settled("columns", self.name(index)))

    def topic(self, index: int) -> Topic:
        role, heading = self.meanings[index].role, self.table.headings[index]
        topic = topic_of(heading)
        if topic == "unknown" and heading in self.table.sheet.labels:
            topic = topic_of(self.table.sheet.labels[heading])
        if role == "dose_status":
            return "given"
        if topic == "result_status" and not self.is_long:
            return "sample_status"
        if role == "status" and topic not in ("result_status", "participation"):
            return "result_status" if self.is_long else "status"
        if role == "comparator":
            return "flag"
        is_spare = heading_meaning(heading).role in ("subject", "day", "pi")
        return "harmless" if is_spare and topic == "unknown" else topic

    def asides(self) -> list[Aside]:
        """The columns that hold no value of ours, and may still speak of one."""
        dating = {name.casefold() for name in self.found.options.dates.values()}
        asides = [
            Aside(index, self.name(index), self.topic(index), self._is_coded(index))
            for index in self.having("ignore", "status", "dose_status", "comparator")
            if not self.meanings[index].might_be and self.name(index).casefold() not in dating
        ]
        odd = [
            i for i in self.having("subject") if any(map(is_control, self.table.profiles[i].values))
        ]
        return asides + [Aside(index, self.name(index), "subject") for index in odd]

    @property
    def is_long(self) -> bool:
        return bool(self.having("test") and self.having("value"))

    @property
    def holds_values(self) -> bool:
        values = self.having(*QUANTITIES)
        if exporter(self.table):
            # Any trial's database has a weight. Alone, it does not make the export one of ours.
            values = [i for i in values if self.meanings[i].role != "weight" or self.is_settled(i)]
        return self.is_long or bool(values)

    @property
    def may_hold_values(self) -> bool:
        return self.holds_values or any(map(self.perhaps, (*QUANTITIES, "test", "value")))

    @property
    def ending_columns(self) -> list[tuple[int, str, Ending]]:
        return [(index, self.name(index), role) for role in ENDINGS for index in self.having(role)]

    def _ignore(self, indices: list[int]) -> None:
        for index in indices:
            self.meanings[index] = Meaning()

    def _may_hold_results(self, index: int) -> bool:
        is_open = self.topic(index) == "unknown" and not self.is_settled(index)
        is_open &= heading_meaning(self.name(index)).role == "ignore"
        return is_open and bool(self.table.profiles[index].numbers)

    def _is_coded(self, index: int) -> bool:
        name = self.name(index)
        if self.topic(index) not in ("unknown", "of_dose") or re.search(r"[/%]|\(.+\)", name):
            return False
        return (
            bool(re.search(r"(?i)([\W_]id|code)$", name)) or self.table.profiles[index].holds_codes
        )

    def _holds_marks(self, index: int, role: Role) -> bool:
        """Ticks, codes or serial numbers: one digit each, and no unit."""
        numbers = self.table.profiles[index].numbers
        return numbers <= set(range(10)) and not unit_in_name(self.name(index), role)

    def _rank(self, index: int) -> tuple[float, ...]:
        """Among columns of one role. Of those that may name the test, the one that names ours."""
        meaning, values = self.meanings[index], self.table.profiles[index].values
        if meaning.role != "test" or self.is_settled(index):
            return self.is_settled(index), 2, not meaning.weak
        names_ours = any(result_meaning(value).role in MEASURES for value in values)
        return False, names_ours, not meaning.weak, -index if meaning.weak else 0

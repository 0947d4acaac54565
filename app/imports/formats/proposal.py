"""Proposes a table's mapping from its headings and first cells. The person's options come first.

A heading that is known word for word, or the only reading that the cells leave, needs no question.
Anything less is applied, so that the preview shows it, and asked about, so that a commit stops.
"""

import re
from typing import cast

from app.imports.findings import Extraction
from app.imports.formats.dating import Dating, visit_of
from app.imports.formats.engine import TableMapping
from app.imports.formats.scan import Aside
from app.imports.formats.table import SHEET_NAME, Profile, Table
from app.imports.options import MEASURES, PARAMETERS, QUANTITIES, ROLE_NAMES, ColumnRole
from app.imports.vocabulary import headings, names, words
from app.imports.vocabulary.headings import HEADINGS, Topic, heading_meaning, topic_of
from app.imports.vocabulary.names import Meaning, is_unit_of, plain, result_meaning, unit_in_name
from app.parsing import units
from app.planning.fields import MAX_DOSE

_ONE_COLUMN_EACH: tuple[ColumnRole, ...] = ("subject", "test", "value", "drug", *PARAMETERS)
_PREFERRED = re.compile(r"abs|actual|given|admin|current|average")
_NOT_CURRENT = re.compile("prev|prior|last|bas[ea]|scree|diag|cumul|total|log|max|^min|ideal|chan")
_OWN_EVENT_COLUMNS = {"DVID", "CYCLE", "SLOT", "CALDATE", "SUBJECT"}
_OWN_EVENT_CODES = {"1": Meaning("cd4", "cells/µL"), "2": Meaning("ki67", "cells/µL")}
_UNIT_ROLES = {"value": "unit"} | {measure: f"{measure}_unit" for measure in MEASURES}
_NUMBER = re.compile(r"[\d.,]+").fullmatch
_TRIED_DOSES = {10, 20, 30}


class Proposal(TableMapping):
    def __init__(self, table: Table, found: Extraction) -> None:
        super().__init__(table, [])
        self.found, self.profiles, keys = found, table.profiles, table.keys
        given = (found.settled("columns", name) for name in table.names)
        self.settled = {index: role for index, role in enumerate(given) if role}
        self.topics = list(map(self._topic, table.headings))
        self.meanings = [self._meaning(index) for index in range(len(keys))]
        self.exporter = ""
        if any(map(HEADINGS["castor"].fullmatch, keys)):
            self.exporter, self.dashed_order = "Castor export", "dmy"
        has_labels = {"eventname", "complete"} <= set(keys)
        is_redcap = has_labels or any(map(HEADINGS["redcap"].match, keys))
        if is_redcap or any(text.lower().endswith("_complete") for text in table.headings):
            self.exporter, first = "REDCap export", next(i for i, key in enumerate(keys) if key)
            is_field = re.search("^redcap|complete$", keys[first])
            if first in self.having("ignore", "subject") and not is_field:
                self._ignore(self.having("subject") + self._perhaps("subject") if is_redcap else [])
                self.meanings[first] = Meaning("subject")
        for index, role in self.settled.items():
            self._assign(index, role)
        self._reconcile()
        self._pair_units()

    def recognise(self, name: str, unit: str) -> Meaning:
        is_own = _OWN_EVENT_COLUMNS.issubset(self.table.headings)  # The planner's event table.
        return _OWN_EVENT_CODES.get(name, Meaning()) if is_own else result_meaning(name, unit)

    def date_of(self, value: int, quantity: str) -> int:
        return self.dating.chosen.get((value, quantity), -1)

    @property
    def may_hold_values(self) -> bool:
        # Any trial's database has a weight. Alone, it does not make the export one of ours.
        weights = [i for i in self.having("weight") if self.exporter and i not in self.settled]
        values = self.having(*QUANTITIES) + self._perhaps(*QUANTITIES, "test", "value")
        return self.is_long or bool(set(values) - {*weights, *self._perhaps("weight")})

    def complete(self) -> None:
        """Choose a column for each role that is still unclear, and ask about every guess."""
        found = self.found
        if not self.may_hold_values:
            is_percent = names.PERCENTAGE in self.meanings
            found.lack = "no heading names a CD4 count, Ki67, a dose or a parameter"
            found.lack = names.PERCENTAGE.why_ignored.rstrip(".") if is_percent else found.lack
            among = self.having("value") + self._unused()[::-1]
            self._choose("cd4", among, None, why="No heading names a CD4 count. ")
        self._choose_subject()
        for role in (*MEASURES, *_ONE_COLUMN_EACH[1:]):
            if role == "weight" and (self.having(role) or not found.asked):
                self._ignore(self._perhaps(role))  # A guessed weight alone stops no plain commit.
            self._choose_among_candidates(role)
        for value, index in self.unit_of.items():
            of_unit = cast(ColumnRole, _UNIT_ROLES.get(self.meanings[value].role, "ignore"))
            self._assign(index, self.settled.get(index, of_unit))
        self._choose_among_candidates("unit")
        signs = [i for i in self.having("dose_date", "dose_status") if self.table.keys[i] != "done"]
        if signs and not self.is_long and not self.having("dose"):
            # Injections that are dated or ticked, with no dose, would otherwise vanish unremarked.
            why = f"“{self.name(signs[0])}” records injections, but no heading names their dose. "
            self._choose("dose", self._unused()[::-1], None, why)
        self.dating = Dating(self, found)
        self.add_asides()

    def add_asides(self) -> None:
        """Give the scan every column that holds no value of ours, with its topic."""
        for index in self.having("ignore", *headings.TOPICS_OF_ROLES):
            role, topic = self.meanings[index].role, self.topics[index]
            key, text = self.table.keys[index], words.words(", ".join(self.profiles[index].values))
            is_site, is_identity = (HEADINGS[n].fullmatch(key) for n in ("site", "one_per_patient"))
            if is_site and self.having("dose") and words.CELLS["body_site"].search(text):
                topic = Topic("trace", "dose")
            elif is_identity and role == "ignore" and index not in self.settled:
                self.identities.append(index)
                self.site = index if is_site and self.site < 0 else self.site
            elif role != "status" or topic.kind != "status":
                topic = headings.TOPICS_OF_ROLES.get(role, topic)
            if role != "subject" or words.CELLS["control_sample"].search(text):
                self.asides.append(Aside(index, self.name(index), topic))

    def _topic(self, heading: str) -> Topic:
        topic, label = topic_of(heading), self.table.sheet.labels.get(heading)
        return topic_of(label) if label and topic.kind == "unknown" else topic

    def _meaning(self, index: int) -> Meaning:
        """Return what the heading says, unless the column's cells show otherwise."""
        table, heading, profile = self.table, self.table.headings[index], self.profiles[index]
        meaning, labelled = map(heading_meaning, (heading, table.sheet.labels.get(heading, "")))
        if meaning.role in ("ignore", labelled.role) and labelled != Meaning():
            meaning = labelled
        if group := table.groups.get(index):
            meaning = _meaning_under(group, heading, meaning)
        if meaning.role == "drug" and self.found.settled("values", self.name(index)):
            return Meaning()  # Its values have been answered for, one by one.
        if not profile.values:
            return meaning._replace(might_be=None)
        if HEADINGS["tick"].fullmatch(table.keys[index]) and profile.holds_ticks:
            return Meaning("dose_status")
        if meaning.role == "subject":
            return meaning._replace(weak=meaning.weak or profile.holds_names)
        is_numeric = meaning.might_be in QUANTITIES or meaning.role in ("day", "pi")
        if (
            (is_numeric and not profile.numbers)
            or (meaning.role == "date" and profile.numbers and table.keys[index] == "data")
            or (meaning.role == "pi" and profile.holds_ticks)  # A protease inhibitor.
            or (meaning.role == "day" and "month" in table.keys)
        ):
            return Meaning()
        if meaning != Meaning() or (kind := self.topics[index].kind) not in ("unknown", "label"):
            return meaning
        if not profile.numbers and (_names(profile, "cd4") or _names(profile, "weight")):
            return Meaning(might_be="test")
        if sum(any(units.sizes(value)[:3]) for value in profile.values) * 2 >= len(profile.values):
            return Meaning(might_be="unit")
        usual, numbers = {*_TRIED_DOSES, *self.found.protocol.doses}, profile.numbers - {0}
        are_doses = numbers & usual and all(n <= MAX_DOSE and n % 2.5 == 0 for n in numbers - usual)
        is_dosed = are_doses or (numbers and unit_in_name(heading, "dose") in ("ug", "μg", "mcg"))
        is_unexplained = kind == "unknown" and not names.SOMETHING_ELSE.search(plain(heading))
        return Meaning(might_be="dose", weak=True) if is_dosed and is_unexplained else meaning

    def _reconcile(self) -> None:
        """Revise the columns whose meaning depends on the others."""
        meanings, having, perhaps, keys = self.meanings, self.having, self._perhaps, self.table.keys
        coded = [list(self.profiles[i].values.values()) for i in having("test")]
        for index in perhaps("test"):
            if list(self.profiles[index].values.values()) in coded:  # One name for each code.
                meanings[index] = Meaning("test", weak=True)
        for role in _ONE_COLUMN_EACH:
            ranks = {index: self._rank(index) for index in having(role)}
            self._ignore([index for index, rank in ranks.items() if rank < max(ranks.values())])
        if self.table.column("dv") in having("value") and not having("test", "cd4"):
            meanings[self.table.column("dv")] = Meaning("cd4")
        # A column that was mapped to CD4 may hold the result of whatever test its row names.
        mapped = [index for index in having("cd4") if "cd4" not in keys[index]]
        tests = [i for i in having("test") if i in self.settled or _names(self.profiles[i], "cd4")]
        if len(mapped) == 1 and tests + perhaps("test") and not having("value"):
            meanings[mapped[0]] = meanings[mapped[0]]._replace(role="value")
        tests += [index for index in having("test") if not meanings[index].weak] + perhaps("test")
        if tests and not having("value", "cd4", "ki67", *PARAMETERS):
            free = [i for i in self._unused() if heading_meaning(self.name(i)) == Meaning()]
            free = [i for i in free if meanings[i] == Meaning() and self.profiles[i].numbers]
            free = [i for i in free if self.topics[i].kind == "unknown" or "res" in keys[i]]
            for index in [i for i in free if self._has_word(i, "value")] or free:
                meanings[index] = Meaning(might_be="value")
        if not having("value") + perhaps("value"):
            self._ignore(having("test") + perhaps("test"))
        doses = having("dose") or perhaps("dose")
        if not self.is_long and all(names.names_il7(self.name(index)) for index in doses):
            # Beside "IL-7 dose", a column of drugs is about some other treatment.
            self._ignore([index for index in having("drug") if index not in self.settled])
        if not having("dose_date", "date") and not self.found.options.dates:
            for index in having("further_dose_date")[:1]:
                meanings[index] = Meaning("dose_date")
        for sure in filter(having, (*MEASURES, "test", "unit")):
            # Beside the values themselves, ticks and serial numbers can only speak of them.
            codes = [i for i in perhaps(sure) if self.profiles[i].numbers <= set(range(10))]
            self._ignore([index for index in codes if not unit_in_name(self.name(index), sure)])
            self._ignore([index for index in perhaps(sure) if meanings[index].weak])

    def _pair_units(self) -> None:
        """Find whose unit each column of units is, by its heading: `CD4ABS_UN` is `CD4ABS`'s."""
        texts, ours = list(map(plain, self.table.headings)), (*MEASURES, "value")
        valued = self.having(*ours) + self._perhaps(*ours)
        for index, text in enumerate(texts):
            stem, cells = re.sub(r"[ _.-]+[^ _.-]*$", "", text), [*self.profiles[index].values][:20]
            is_unit = any(is_unit_of(each, cell) for cell in cells for each in MEASURES)
            is_unit |= bool(cells) and text[len(stem) + 1 :] in ("u", "un", "unit", "uom")
            if not is_unit or any(map(_NUMBER, cells)) or heading_meaning(text).role != "ignore":
                continue
            shared, _, owner = max(
                (len(other) * text.startswith(other) or len(stem) * other.startswith(stem), *tie)
                for i, other in enumerate(texts)
                if (tie := (i in valued, i))[1] != index
            )
            is_result = text.startswith(texts[owner]) or self._has_word(owner, "value")
            if shared and (owner in valued or (is_result and self.profiles[owner].numbers)):
                self.unit_of.setdefault(owner, index)
        self._ignore([*self.unit_of.values()])  # Each gets its role once its owner has one.

    def _choose_subject(self) -> None:
        profiles, own, others = self.profiles, self.having("subject"), self._perhaps("subject")
        if len(own) == 1:
            ids, name = profiles[own[0]], self.name(own[0])
            others = [i for i in others if len(profiles[i].values) > 1 or ids.holds_names]
            if own[0] in self.settled or not others:
                return
            if not (self.meanings[own[0]].weak and (ids.holds_names or ids.counts_rows)):
                note = f"The subject id was read from “{name}”, not from “{self.name(others[0])}”."
                self.found.note(note, name)
                return

        sheet = self.table.sheet.name

        def likelihood(index: int) -> tuple[bool, ...]:
            named = map(HEADINGS["subject"].match, re.split(r"[\W_]", plain(self.name(index))))
            is_named = index in others + own or any(named)
            is_sheet = self.name(index) == SHEET_NAME and not re.search(r"\D{4}", sheet)
            is_id = (is_named or is_sheet) and not profiles[index].holds_names
            # Beside "Subject", "subjectId" is the database's own key.
            return is_id, index in others, f"{self.table.keys[index]}id" in self.table.keys

        among = sorted(others + own if own else self._unused(), key=likelihood, reverse=True)
        best = [index for index in among if likelihood(index) == likelihood(among[0])]
        is_clear = len(best) == 1 and any(likelihood(best[0]))
        is_alone = is_clear and not own and [i for i in among if likelihood(i)[0]] == others == best
        # One value in every row may be the study's own number, unless a patient has it.
        values = profiles[best[0]].values.keys() if is_alone else set[str]()
        if len(values) > 1 or values & self.found.enrolled_at.keys():
            self._assign(best[0], "subject")
        else:
            self._choose("subject", among, best if is_clear else None)

    def _choose_among_candidates(self, role: ColumnRole) -> None:
        # A count beside its percentage, or a dose beside its total, is no rival.
        stated = {index: self.meanings[index].unit for index in self.having(role)}
        derived = [i for i, u in stated.items() if units.is_percent(u) or units.micrograms(u)]
        rivals = [i for i in self.having(role) if role not in MEASURES or i not in self.settled]
        if role == "unit" or len(rivals) == len({index in derived for index in rivals}):
            rivals = []
        if not (among := rivals + self._perhaps(role)):
            return
        dated = [visit_of(self.table, i) for i, p in enumerate(self.profiles) if p.holds_dates]
        is_repeated = len(dated) >= len(among) > 1 == len({self.table.keys[i] for i in among})
        visits = [visit_of(self.table, index) for index in among]
        best = [index for index in among if _PREFERRED.search(plain(self.name(index)))]
        if role == "test" or (role == "value" and self.unit_of):
            best = [i for i in among if self._names_ours(i) or i in self.unit_of][:1]
        if role in MEASURES and (is_repeated or all(each and each in dated for each in visits)):
            self._choose(role, among, among)  # Visits stand side by side, each with its own date.
        elif set(self.having(role)) - {*rivals, *derived}:
            self._choose(role, among, None if best else [])
        else:
            [chosen, *rest] = best or [i for i in among if not self.meanings[i].weak] or among
            is_doubtful = self.meanings[chosen].weak or _NOT_CURRENT.search(self.table.keys[chosen])
            unclear: list[int] | None = [] if role == "weight" and not rivals else None
            self._choose(role, among, unclear if rest or is_doubtful else [chosen])

    def _choose(
        self, role: ColumnRole, among: list[int], proposed: list[int] | None, why: str = ""
    ) -> None:
        """Ask which columns have a role. If none is proposed, the first is assumed meanwhile."""
        rivals = [index for index in self.having(role) + self._perhaps(role) if index in among]
        answers = {self.name(index): [index] for index in among}
        answers |= {"All of them": among} if role in MEASURES and len(rivals) > 1 else {}
        if role != "subject" and (rivals or (why and role == "dose")):
            answers["None"] = []
        text, choices = f"{why}Which column should be read as “{ROLE_NAMES[role]}”?", []
        if len(among) == 1 and rivals:
            text = f"What does the column “{self.name(among[0])}” hold?"
            answers = {ROLE_NAMES[role]: among, "Not used": []}
        for label, chosen in answers.items():
            unused = rivals if chosen or rivals else self.having("dose_date", "dose_status")
            roles = dict.fromkeys(unused, "ignore") | dict.fromkeys(chosen, role)
            choices.append((label, {"columns": {self.name(i): each for i, each in roles.items()}}))
        self.found.ask(
            text,
            choices,
            None if proposed is None else list(answers.values()).index(proposed),
            sheet=self.table.sheet.name,
            columns=list(map(self.name, proposed or rivals)),
        )
        self.is_open |= proposed is None
        self._ignore(rivals)
        likely = [i for i in among if self.profiles[i].numbers or role not in MEASURES]
        for index in likely[:1] if proposed is None else proposed:
            self._assign(index, role)

    def _assign(self, index: int, role: ColumnRole) -> None:
        name = self.name(index)
        measure = {"value": "cd4", "dosing_weight": "weight"}.get(role, role)
        texts = name, self.table.sheet.labels.get(name, ""), self.table.groups.get(index, "")
        named = (unit_in_name(text, measure) for text in texts)
        self.meanings[index] = Meaning(role, next(filter(None, named), ""))

    def _unused(self) -> list[int]:
        free = (index for index in self.having("ignore") if index not in self.settled)
        return [index for index in free if not self.profiles[index].holds_dates]

    def _perhaps(self, *roles: str) -> list[int]:
        return [index for index, meaning in enumerate(self.meanings) if meaning.might_be in roles]

    def _ignore(self, indices: list[int]) -> None:
        for index in indices:
            self.meanings[index] = Meaning()

    def _rank(self, index: int) -> tuple[float, ...]:
        """Rank the columns of one role. Of those that may name the test, one with ours wins."""
        meaning = self.meanings[index]
        if meaning.role != "test" or index in self.settled:
            return index in self.settled, 2, not meaning.weak
        return False, self._names_ours(index), not meaning.weak, -index if meaning.weak else 0

    def _has_word(self, index: int, role: ColumnRole) -> bool:
        parts = re.split(r"[\W_]", plain(self.name(index)))
        return any(heading_meaning(part).role == role for part in parts)

    def _names_ours(self, index: int) -> bool:
        return any(result_meaning(value).role in MEASURES for value in self.profiles[index].values)


def _names(profile: Profile, measure: str) -> bool:
    meanings = map(result_meaning, profile.values)
    return any(each.role == measure or each.might_be == measure == "cd4" for each in meanings)


def _meaning_under(group: str, heading: str, meaning: Meaning) -> Meaning:
    """Return a column's meaning under a group heading, which may give a unit or other cells."""
    together = result_meaning(f"{heading} {group}")
    if meaning == Meaning() and together.role == "cd4":
        return Meaning(might_be="cd4")
    if meaning.role not in MEASURES or together.role == meaning.role:
        return together if meaning.role in MEASURES else meaning
    is_doubtful = words.negative_in_title(group) or re.search(r"(?i)cd.?\d|%", group)
    return Meaning(might_be=meaning.role, weak=True) if is_doubtful else meaning

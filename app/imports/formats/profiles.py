"""What a column's first filled cells show about it."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from app.imports.formats import marks
from app.parsing import units
from app.parsing.numbers import split_number
from app.parsing.text import Unreadable

_MOST_CODES, _LEAST_REPEATS, _LEAST_UNLIKELY_CODE = 4, 3, 1000


@dataclass(frozen=True)
class Profile:
    values: Counter[str]
    """Missing ones left out."""

    @cached_property
    def holds_dates(self) -> bool:
        return sum(bool(marks.days_of(value)) for value in self.values) * 2 > len(self.values)

    @cached_property
    def numbers(self) -> set[float]:
        """Empty unless most of the cells are numbers."""
        numbers = [number for number in map(_number, self.values) if number is not None]
        is_numeric = len(numbers) * 2 >= len(self.values) and not self.holds_dates
        return set(numbers) if is_numeric else set()

    @property
    def holds_ticks(self) -> bool:
        return bool(self.values) and all(map(marks.is_yes_or_no, self.values))

    @property
    def holds_names(self) -> bool:
        """Or initials: no value has a digit."""
        return bool(self.values) and all(
            len(value) > 1 and not any(map(str.isdigit, value)) for value in self.values
        )

    @property
    def holds_codes(self) -> bool:
        """A few whole numbers. In a short file, measurements cannot be told from these."""
        is_few = 1 < len(self.values) <= _MOST_CODES
        are_whole = is_few and all(marks.words(value).isdigit() for value in self.values)
        repeat = self.values.total() >= _LEAST_REPEATS * len(self.values)
        return are_whole and (repeat or max(self.numbers, default=0) < _LEAST_UNLIKELY_CODE)

    @property
    def holds_units(self) -> bool:
        known = [value for value in self.values if any(units.sizes(value)[:3])]
        return bool(known) and len(known) * 2 >= len(self.values)

    @property
    def counts_rows(self) -> bool:
        numbers = self.numbers
        return 1 < len(numbers) == self.values.total() == max(numbers) - min(numbers) + 1

    @property
    def repeats_codes(self) -> bool:
        """As a column of subject ids does."""
        has_digits = all(any(map(str.isdigit, value)) for value in self.values)
        return has_digits and len(self.values) < self.values.total() and not self.holds_dates


def _number(text: str) -> float | None:
    try:
        return max(split_number(text.lstrip("<>≤≥= "))[0].values())
    except Unreadable:
        return None

"""Questions about a list of values, tests or sheets: asked once, and answered one by one."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from app.imports.options import merged
from app.imports.report import Choice, Item, Question
from app.parsing.text import listed, quoted

Choices = list[tuple[str, dict[str, Any]]]

_MOST_SINGLED_OUT = 3


def as_choices(choices: Choices) -> list[Choice]:
    return [Choice(label=label, options=options) for label, options in choices]


@dataclass
class ListQuestion:
    text: str
    """With {} where the items are named."""
    shared: int
    """How many of an item's first choices are also offered for all items at once."""
    whole: Choices
    """Answers that make the items' own needless."""
    items: dict[str, Item] = field(default_factory=dict)

    def question(self) -> Question:
        items = list(self.items.values())
        before, _, after = self.text.rpartition("{}")
        choices = items[0].choices if len(items) == 1 else self._for_all(items)
        return Question(
            text=before + listed(list(self.items), 6) + after,
            choices=choices + as_choices(self.whole),
            items=items if len(items) > 1 else [],
        )

    def _for_all(self, items: list[Item]) -> list[Choice]:
        labels = [choice.label for choice in items[0].choices[: self.shared]]
        choices = [
            _together(f"All: {label}", (item.choices[index] for item in items))
            for index, label in enumerate(labels)
        ]
        return choices + [
            _together(
                f"Only {quoted(only.label)}. The rest: {label}",
                (item.choices[0 if item is only else index] for item in items),
            )
            for only in (items if len(items) <= _MOST_SINGLED_OUT else ())
            for index, label in enumerate(labels)
            if index
        ]


def _together(label: str, choices: Iterable[Choice]) -> Choice:
    options: dict[str, Any] = {}
    for choice in choices:
        options = merged(options, choice.options)
    return Choice(label=label, options=options)

"""The questions about a file. One about many values is asked once, with an item for each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from app.imports.options import merge
from app.imports.report import Choice, Item, Question
from app.parsing.text import listed

AnswerOptions = Sequence[tuple[str, dict[str, Any]]]
"""Each answer's label, with the options that give it."""

_MOST_ITEMS = 200


@dataclass
class Asked:
    text: str
    """With {} where the items are named, if it has any."""
    whole: AnswerOptions = ()
    """Answers that make the items' own needless."""
    columns: Sequence[str] = ()
    date_option: str | None = None
    items: dict[str, tuple[str, AnswerOptions, int | None]] = field(default_factory=dict)
    """By label: a note, the answers, and which of them is proposed."""

    @property
    def is_open(self) -> bool:
        return any(proposed is None for *_, proposed in self.items.values())

    def question(self) -> Question:
        """Put the open items first. Those past the limit wait for a later preview."""
        labels = sorted(self.items, key=lambda label: self.items[label][2] is not None)
        items = [
            Item(label=label, note=self.items[label][0], choices=_choices(*self.items[label][1:]))
            for label in labels[:_MOST_ITEMS]
        ]
        choices = items[0].choices
        if len(items) > 1:
            answers = [dict(each) for _, each, _ in self.items.values()]
            shared = [label for label in answers[0] if all(label in each for each in answers)]
            for_all = [
                (f"All: {label}", _together(each[label] for each in answers)) for label in shared
            ]
            proposed = (
                each[index][1] for _, each, index in self.items.values() if index is not None
            )
            choices = (
                _choices(for_all)
                if self.is_open
                else _choices([("As proposed", _together(proposed)), *for_all], 0)
            )
        return Question(
            text=listed(labels, 6).join(self.text.rsplit("{}", 1)) if labels[0] else self.text,
            choices=choices + _choices(self.whole),
            items=items if len(items) > 1 else [],
            columns=list(self.columns),
            date_option=self.date_option,
        )


def _choices(answers: AnswerOptions, proposed: int | None = None) -> list[Choice]:
    return [Choice(label=a, options=b, proposed=n == proposed) for n, (a, b) in enumerate(answers)]


def _together(answers: Iterable[dict[str, Any]]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for each in answers:
        merge(options, each)
    return options

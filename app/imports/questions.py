"""The questions about a file. One about many values is asked once, with an item for each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any

from app.imports.options import merge
from app.imports.report import Choice, Item, Question
from app.parsing.text import listed

AnswerOptions = Sequence[tuple[str, dict[str, Any]]]
"""Each answer's label, with the options that give it."""

_MOST_ITEMS = 200


def answers(labels: Mapping[Any, str], *path: str) -> list[tuple[str, dict[str, Any]]]:
    """Offer each value of the option at `path`, such as "units", "Weight", under its label."""
    nested = partial(reduce, lambda inner, name: {name: inner}, path[::-1])
    return [(label, nested(value)) for value, label in labels.items()]


@dataclass
class Asked:
    text: str
    """With {} where the items are named, if it has any."""
    whole: AnswerOptions = ()
    """Answers that make the items' own needless."""
    date_option: str | None = None
    columns: dict[str, None] = field(default_factory=dict)
    items: dict[str, tuple[str, AnswerOptions, int | None]] = field(default_factory=dict)
    """By label: a note, the answers, and which of them is proposed."""

    @property
    def is_open(self) -> bool:
        return any(proposed is None for *_, proposed in self.items.values())

    def question(self) -> Question:
        """Put the open items first. Those past the limit wait for a later preview."""
        labels, items = sorted(self.items, key=lambda label: self.items[label][2] is not None), []
        for label in labels[:_MOST_ITEMS]:
            note, offered, proposed = self.items[label]
            items.append(Item(label=label, note=note, choices=_choices(offered, proposed)))
        return Question(
            text=listed(labels, 6).join(self.text.rsplit("{}", 1)) if labels[0] else self.text,
            choices=(self._for_all() if items[1:] else items[0].choices) + _choices(self.whole),
            items=items if items[1:] else [],
            columns=list(self.columns),
            date_option=self.date_option,
        )

    def _for_all(self) -> list[Choice]:
        offers = [dict(offered) for _, offered, _ in self.items.values()]
        shared = [label for label in offers[0] if all(label in each for each in offers)]
        for_all = [
            (f"All: {x}", reduce(merge, [{}, *(each[x] for each in offers)])) for x in shared
        ]
        if self.is_open:
            return _choices(for_all)
        proposed = [offered[index or 0][1] for _, offered, index in self.items.values()]
        return _choices([("As proposed", reduce(merge, [{}, *proposed])), *for_all], 0)


def _choices(offered: AnswerOptions, proposed: int | None = None) -> list[Choice]:
    return [Choice(label=a, options=b, proposed=n == proposed) for n, (a, b) in enumerate(offered)]

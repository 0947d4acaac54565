"""Which of an order's HL7 observations stand. The latest word wins, whatever date it gives."""

import hashlib
from dataclasses import dataclass, replace

WITHDRAWN = ("deleted", "entered in error", "cancelled", "rejected")
_RANKS = {"due": -2, "preliminary": -1, "corrected": 1} | dict.fromkeys(WITHDRAWN, 1)
_KEPT = ("date", "test", "value", "unit", "drug", "status")

Orders = dict[str, list[dict[str, str]]]
"""The standing observations of each order, by a digest of its patient and number."""


@dataclass(slots=True, eq=False)
class Observation:
    ids: dict[str, str]
    order: str = ""
    date: str = ""
    test: str = ""
    value: str = ""
    unit: str = ""
    drug: str = ""
    status: str = ""
    specimen: str = ""
    comment: str = ""
    died: str = ""
    is_stored: bool = False
    """It came in an earlier file."""

    @property
    def rank(self) -> int:
        return _RANKS.get(self.status, 0)

    @property
    def key(self) -> str:
        return hashlib.sha256(repr([*self.ids.values(), self.order]).encode()).hexdigest()[:20]

    def replaces(self, known: list["Observation"]) -> list["Observation"]:
        """Return the earlier observations of its order that this one speaks of."""
        if not self.test or not (self.value or self.status in WITHDRAWN):
            return list(known) if self.status == "cancelled" and self.order else []
        alike = [old for old in known if (old.test, old.drug) == (self.test, self.drug)]
        # One order may have several injections, and a sender may use one number for many samples.
        is_revision = self.rank > 0 or any(old.rank != self.rank for old in alike if not self.drug)
        if same_date := [old for old in alike if old.date == self.date]:
            return same_date if is_revision or (self.order and not self.drug) else []
        is_completion = any(old.rank < 0 <= self.rank for old in alike[-1:])
        may_move = self.status == "corrected" if self.drug else self.rank > 0 or is_completion
        return alike[-1:] if may_move and self.order else []


def supersede(
    messages: list[list[Observation]], earlier: Orders, orders: Orders
) -> list[Observation]:
    """Mark what later messages replace, and put what stands in `orders`.

    Return the observations of `earlier` files that are taken back.
    """
    standing, taken_back = dict[str, list[Observation]](), []
    for message in messages:
        keys = [row.key for row in message]
        for key, row in zip(keys, message, strict=True):
            stored = (replace(row, is_stored=True, **old) for old in earlier.get(key, ()))  # type: ignore[arg-type]
            for old in row.replaces(known := standing.setdefault(key, list(stored))):
                if row.rank < old.rank and (old.is_stored or old.status not in WITHDRAWN):
                    row.status = "sent again"  # It is older news, whenever it was sent.
                    continue
                known.remove(old)
                is_same = (old.date, old.value) == (row.date, row.value)
                old.status = "sent again" if is_same and row.status not in WITHDRAWN else "void"
                taken_back += [old] if old.is_stored and not is_same else []
        for key, row in zip(keys, message, strict=True):
            standing[key] += [row] if row.test and row.status not in ("sent again", "due") else []
    for key, rows in standing.items():
        orders[key] = [{name: getattr(row, name) for name in _KEPT} for row in rows if row.order]
    return taken_back

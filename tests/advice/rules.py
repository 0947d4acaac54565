"""The rules of one patient's advice, written again without any of the product's code."""

import datetime as dt
from dataclasses import dataclass, field
from itertools import pairwise


@dataclass
class Rules:
    injections: dict = field(default_factory=dict)
    counts: set = field(default_factory=set)
    weights: list = field(default_factory=list)
    """Pairs of date and kg, in the order recorded."""
    holds: set = field(default_factory=set)
    overrides: list = field(default_factory=list)
    is_active: bool = True
    is_closed: bool = False
    doses: tuple = (10, 20)
    gap: int = 70
    closed_dates: tuple = ()
    cap: float = 60
    away: tuple = ()
    unanswered: set = field(default_factory=set)
    """Probable mistakes that nobody has confirmed: a lost change, or a leap in weight."""
    confirmed_pairs: set = field(default_factory=set)

    def override(self, today):
        first = max([today, *(date + dt.timedelta(1) for date in self.injections)])
        self.overrides.append({"first": first, "before": len(self.injections), "given": False})

    def settle_overrides(self):
        for each in self.overrides:
            is_there = any(date >= each["first"] for date in self.injections)
            each["given"] = is_there and (each["given"] or len(self.injections) > each["before"])

    def end_overrides(self):
        self.overrides = [each for each in self.overrides if each["given"]]

    @property
    def is_overridden(self):
        return any(not each["given"] for each in self.overrides)

    @property
    def close_pairs(self):
        dates = sorted(self.injections)
        return {(a, b) for a, b in pairwise(dates) if (b - a).days < 5}

    @property
    def stop(self):
        """The state that a person's word forces, if any."""
        if self.is_closed or not self.is_active:
            return "off_study"
        return "on_hold" if self.holds else "overridden" if self.is_overridden else None

    def objections(self, decision, today):
        """Why this advice to inject must not be given."""
        date, dose = dt.date.fromisoformat(decision["date"]), decision["dose"]
        given = sorted(self.injections)
        weight = sorted(self.weights, key=lambda pair: pair[0])[-1][1]
        found = {
            "stopped": self.stop,
            "under query": self.unanswered or self.close_pairs - self.confirmed_pairs,
            "in the past": date < today,
            "under a week after the last": given and (date - given[-1]).days < 7,
            "inside the gap": given
            and decision["slot"] == 1
            and (date - _start_of_last_run(given)).days < self.gap,
            "not a protocol dose": dose not in self.doses,
            "above the cap": dose > self.cap,
            "clinic closed": date in self.closed_dates,
            "away": date in self.away,
            "stale count": self.counts and (today - max(self.counts)).days > 91,
            "wrong total": decision["dose_ug"] != round(dose * weight),
        }
        return [why for why, applies in found.items() if applies]


def _start_of_last_run(dates):
    """No later than the last cycle's start: injections under 28 days apart may share a cycle."""
    start = dates[-1]
    for date in reversed(dates):
        if (start - date).days < 28:
            start = date
    return start

"""The rules of one patient's advice, written again without any of the product's code."""

import datetime as dt
from dataclasses import dataclass, field
from itertools import pairwise


@dataclass
class Rules:
    injections: dict = field(default_factory=dict)
    sources: dict = field(default_factory=dict)
    """By an injection's date: the ids of the imports that gave it, and "typed"."""
    samples: set = field(default_factory=set)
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
    breaches: set = field(default_factory=set)
    undone: set = field(default_factory=set)
    """Both hold the dates of injections that someone must still answer for."""
    confirmed_pairs: set = field(default_factory=set)

    def add(self, date, dose, source, today):
        """Note an injection, and return whether it is new and surely a breach."""
        self.sources.setdefault(date, set()).add(source)
        if date in self.injections:
            return False
        is_breach = date == today and (self.stop in ("off_study", "on_hold") or dose > self.cap)
        self.breaches |= {date} if is_breach else set()
        reach = 0 if source == "typed" else 31
        self.undone = {each for each in self.undone if abs((each - date).days) > reach}
        self.injections[date] = dose
        return is_breach

    def remove(self, date):
        del self.injections[date], self.sources[date]
        self.breaches.discard(date)

    def undo(self, import_id):
        last = max(self.injections, default=None)
        for date, sources in list(self.sources.items()):
            sources.discard(import_id)
            if not sources:
                self.remove(date)
                self.undone |= {date} & {last}

    def override(self, today, order=None):
        if order or any(each["order"] for each in self.standing):
            self.end_overrides()
        first = max([today, *(date + dt.timedelta(1) for date in self.injections)])
        seen = {"before": len(self.injections), "last": max(self.injections, default=None)}
        self.overrides.append({"first": first, "order": order, "given": False, **seen})
        self.overrides[-1] |= {"written": today, "is_counted_since": False}

    def settle_overrides(self):
        for each in self.overrides:
            is_there = any(date >= each["first"] for date in self.injections)
            each["given"] = is_there and (each["given"] or len(self.injections) > each["before"])

    def end_overrides(self):
        self.overrides = [each for each in self.overrides if each["given"]]

    @property
    def standing(self):
        return [each for each in self.overrides if not each["given"]]

    @property
    def order(self):
        """The physician's order, if it is the only word on the next injection."""
        return self.standing[0]["order"] if len(self.standing) == 1 else None

    @property
    def order_still_fits(self):
        is_informed = self.standing[0]["last"] == max(self.injections, default=None)
        return is_informed and self.order["dose"] <= self.cap

    @property
    def is_under_query(self):
        open_pairs = self.close_pairs - self.confirmed_pairs
        return bool(self.unanswered or self.breaches or self.undone or open_pairs)

    @property
    def weight(self):
        return sorted(self.weights, key=lambda pair: pair[0])[-1][1]

    @property
    def close_pairs(self):
        dates = sorted(self.injections)
        return {(a, b) for a, b in pairwise(dates) if (b - a).days < 5}

    @property
    def stop(self):
        """The state that a person's word forces, if any."""
        if self.is_closed or not self.is_active:
            return "off_study"
        if self.holds:
            return "on_hold"
        return "overridden" if self.standing and not self.order else None

    def objections(self, decision, today):
        """Why this advice to inject must not be given."""
        date, dose = dt.date.fromisoformat(decision["date"]), decision["dose"]
        given = sorted(self.injections)
        found = {
            "stopped": self.stop or self.standing,
            "under query": self.is_under_query,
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
            "wrong total": decision["dose_ug"] != round(dose * self.weight),
        }
        return [why for why, applies in found.items() if applies]


def _start_of_last_run(dates):
    """No later than the last cycle's start: injections under 28 days apart may share a cycle."""
    start = dates[-1]
    for date in reversed(dates):
        if (start - date).days < 28:
            start = date
    return start

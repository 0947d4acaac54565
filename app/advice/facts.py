"""All that advice depends on."""

from app.plans.facts import Facts, Stop, last_valid_date

__all__ = ["Facts", "Stop", "last_valid_date"]

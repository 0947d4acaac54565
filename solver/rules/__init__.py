"""Simple rules: a count at fixed intervals, and injections when it is low."""

from solver.rules.playing import FAILURES_TO_STOP, Cohort, Rule, mean_burdens
from solver.rules.search import best_rule, candidate_rules

__all__ = ["FAILURES_TO_STOP", "Cohort", "Rule", "best_rule", "candidate_rules", "mean_burdens"]

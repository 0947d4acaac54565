"""Simple rules: a count at fixed intervals, and injections when it is low."""

from solver.rules.playing import FAILURES_TO_STOP as FAILURES_TO_STOP
from solver.rules.playing import Cohort as Cohort
from solver.rules.playing import Rule as Rule
from solver.rules.playing import best_rule as best_rule
from solver.rules.playing import candidate_rules as candidate_rules
from solver.rules.playing import mean_burdens as mean_burdens

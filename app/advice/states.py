"""What may be followed, and why not: the one table of states."""

from app.plans.advice import STATES, Advice, AdviceState, advise, unsaved_advice

__all__ = ["STATES", "Advice", "AdviceState", "advise", "unsaved_advice"]

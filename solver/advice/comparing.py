"""Strategies played from where an advice stands, all on the same patients with the same luck."""

from solver.advice.next_decision import Advice
from solver.simulation.outcomes import Outcomes, outcomes_of
from solver.simulation.strategies import COMPARATORS, OPTIMAL, opportunities, player


def simulate(
    advice: Advice,
    strategy: str = OPTIMAL,
    *,
    runs: int,
    seed: int = 0,
    band: bool = False,
    dose: float | None = None,
) -> Outcomes:
    """Play the optimal policy or a fixed protocol, from the belief's day to the horizon.

    Args:
        advice: From `advise`.
        strategy: "optimal", or one of `COMPARATORS`.
        runs: How many courses.
        seed: It fixes each slot's effect duration.
        band: Whether to give the spread of CD4 by day.
        dose: Another of `advice.costs` for the optimal policy to begin with.

    >>> from solver import Belief, Parameters, Problem, advise, solve
    >>> patient = Parameters(lambda_=2.55, rho=2.06)
    >>> advice = advise(solve(Problem(patient)), Belief.known(patient))
    >>> simulate(advice, runs=1000).cost < simulate(advice, "full_cycles_low", runs=1000).cost
    True
    """
    if strategy not in (OPTIMAL, *COMPARATORS):
        raise ValueError(f"strategy must be {OPTIMAL} or one of {', '.join(COMPARATORS)}")
    problem, belief = advice.values.problem, advice.belief
    course = advice.course if dose is None else advice.courses[dose]
    # The look-ahead's course holds only for the state that it was found from.
    steps = course if belief.is_certain else course[:1]
    script = [step.dose for step in steps] if strategy == OPTIMAL else []
    day = course[0].day if course else problem.rules.horizon
    play = player(advice.values, strategy, advice.opening, day, script)
    return outcomes_of(problem, belief, play, opportunities(problem, belief.day), runs, seed, band)

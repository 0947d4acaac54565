"""One choice for a patient who is known only through posterior draws.

The best dose for the median patient may rest on a narrow feature of that patient's value function,
such as one cycle fewer just fitting before the horizon. So each dose is priced for a spread of
draws, each with a value function of its own, and the mean prices decide.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from solver.control.policy import cheapest, decide_at
from solver.control.sweep import solve
from solver.control.value_function import ValueFunction
from solver.model.belief import Belief
from solver.model.history import Opening
from solver.model.parameters import State
from solver.simulation.forecasts import forecast

_DRAWS = 32
_NODES = 24
"""A coarse grid serves: the look-ahead is exact on the likely course, and errors average out."""


@dataclass(frozen=True)
class Choice:
    dose: float
    extra_costs: dict[float, float]
    """Of each dose, over the chosen one: a mean over the draws, discounted to the day."""
    agreement: float
    """The share of the draws whose own best dose is the chosen one."""
    count_gain: float = 0.0
    """What a visit for a count on that day would save, less its own cost."""


def choose_on_average(
    values: ValueFunction, belief: Belief, opening: Opening, day: int, doses: Sequence[float]
) -> Choice:
    problem = values.problem
    states = forecast(problem, belief, day, is_traced=False).states
    # Evenly spaced in CD4, on which the decision mostly turns.
    ranks = ((np.arange(_DRAWS) + 0.5) / _DRAWS * len(states)).astype(int)
    decisions = []
    for draw in np.argsort(states.sum(axis=1), kind="stable")[ranks]:
        parameters = problem.parameters.with_rates(belief.draws.rates[draw])
        own = values
        if parameters != problem.parameters:
            own = solve(replace(problem, parameters=parameters), _NODES)
        decisions.append(decide_at(own, State(*states[draw]), day, opening))

    # A draw above the ceiling can only skip.
    means = {dose: sum(d.costs.get(dose, d.cost) for d in decisions) / _DRAWS for dose in doses}
    chosen = cheapest(means)
    return Choice(
        chosen,
        {dose: mean - means[chosen] for dose, mean in means.items()},
        sum(decision.dose == chosen for decision in decisions) / _DRAWS,
    )

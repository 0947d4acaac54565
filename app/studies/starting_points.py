"""Published designs from which a new study can start."""

from typing import Literal, NamedTuple

from app.planning.request import CycleLimit, Protocol

Design = Literal["paper", "inspire"]


class StartingPoint(NamedTuple):
    name: str
    description: str
    protocol: Protocol


STARTING_POINTS: dict[Design, StartingPoint] = {
    "paper": StartingPoint(
        "The paper’s protocol",
        "This is the protocol of Pasin and colleagues (2018). A cycle has one or two injections.",
        Protocol(),
    ),
    "inspire": StartingPoint(
        "INSPIRE’s design",
        "The dose, the cycle limits and the 24 months are those of INSPIRE 2 and 3. The 91 days "
        "between cycles stand for their quarterly visits. In those trials, a count under 550 "
        "started a cycle; here the planner chooses the date. The checks before a dose are only "
        "examples: replace them with those of your protocol.",
        Protocol(
            doses=[20],
            injections_per_cycle=3,
            min_cycle_gap_days=91,
            horizon_days=730,
            cycle_limits=[CycleLimit(cycles=3, days=365), CycleLimit(cycles=4, days=639)],
            dose_checks=[
                "The viral load is suppressed (example)",
                "The patient has no side effect that forbids this dose (example)",
                "The patient is not pregnant (example)",
            ],
        ),
    ),
}

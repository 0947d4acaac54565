"""The tables of Pasin et al. (2018), and an independent implementation's, beside ours.

python -m benchmarks.paper_tables
"""

from benchmarks.cases import CASES, PAPER, PaperRow
from benchmarks.measuring import heading, row
from solver import Advice, Belief, advise, simulate
from solver.advice.accuracy import solve_checked

RUNS = 200_000
_DIGITS = PaperRow(2, 2, 2, 0, 1, 2)


def advice_for(name: str) -> Advice:
    case = CASES[name]
    patient = Belief.known(case.problem.parameters, case.initial)
    return advise(solve_checked(case.problem, patient).values, patient)


def main() -> None:
    print(f"Ours over {RUNS:,} runs, and (the paper's).")
    heading(
        "Patient",
        "Protocol",
        "Cost",
        "SD",
        "Full responses",
        "Mean CD4",
        "Days below",
        "Injections",
    )
    for (patient, strategy), printed in PAPER.items():
        played = simulate(advice_for(patient), strategy, runs=RUNS)
        figures = zip(PaperRow._fields, printed, _DIGITS, strict=True)
        cells = [f"{getattr(played, name):.{n}f} ({theirs:g})" for name, theirs, n in figures]
        row(patient, f"`{strategy}`", *cells)

    heading(
        "Case", "Value", "Simulated", "Independent", "Schedule, day:dose", "Independent schedule"
    )
    for name, case in CASES.items():
        advice = advice_for(name)
        schedule = {day: dose for day, _, dose in advice.schedule}
        ours, theirs = (
            " ".join(f"{day}:{dose:g}" for day, dose in shots.items())
            for shots in (schedule, case.schedule)
        )
        costs = advice.expected_cost, simulate(advice, runs=RUNS).cost
        row(
            name,
            *(f"{c:.3f}" for c in costs),
            case.cost,
            ours,
            "same" if ours == theirs else theirs,
        )


if __name__ == "__main__":
    main()

"""Our sweep, QuantEcon and the paper's method on one core, with accuracy beside time.

    python -m benchmarks.side_by_side [--paper-method]

Error is against the optimal policy's cost over two million simulated courses, which use no grid.
Our time includes the set-up of weights. QuantEcon's is `backward_induction` alone. Needs 6 GB.
"""

import argparse
import re
from functools import partial
from typing import NamedTuple

import numba
import numpy as np

from benchmarks.baselines import paper_method
from benchmarks.baselines.daily_chain import DailyChain
from benchmarks.cases import CASES, Case
from benchmarks.measuring import Targets, Timing, duration, heading, row, timed, timed_once
from solver import Belief, Problem, advise, simulate, solve
from solver.control import sweep
from solver.control.grid import durations
from solver.model import Floats

_TOLERANCE = 0.005
_CHAIN_NODES = (125, 250, 500, 1000, 2000, 4000)


class Result(NamedTuple):
    error: float
    timing: Timing


def our_cost(case: Case) -> float:
    patient = Belief.known(case.problem.parameters, case.initial)
    return advise(solve(case.problem), patient).expected_cost


def true_cost(case: Case) -> float:
    patient = Belief.known(case.problem.parameters, case.initial)
    return simulate(advise(solve(case.problem, 3072), patient), runs=2_000_000).cost


def compare(name: str, with_chains: bool, with_paper: bool) -> tuple[Result, list[Result]]:
    case, chains = CASES[name], []
    truth = true_cost(case)

    def report(method: str, grid: str, cost: float, taken: Timing) -> Result:
        row(name, method, grid, f"{cost:.3f}", f"{cost / truth - 1:+.2%}", duration(taken.seconds))
        return Result(abs(cost / truth - 1), taken)

    taken = timed(partial(our_cost, case), repeats=31)
    ours = report("Ours", f"{sweep.DEFAULT_NODES}", our_cost(case), taken)
    if with_chains:
        for nodes in _CHAIN_NODES:
            chain = DailyChain(case.problem, case.initial, nodes)
            cost = chain.solve()  # This also warms it up.
            chains.append(report("QuantEcon", f"{nodes:,}", cost, timed_once(chain.solve)))
    if with_chains and with_paper:
        p, r = np.linspace(0, 100, 5), np.linspace(150, 1250, 221)
        solved = []
        taken = timed_once(
            lambda: solved.append(paper_method.solve(case.problem, case.initial, p, r))
        )
        report("The paper's method", f"{len(p)} × {len(r)}", solved[0].cost, taken)
    return ours, chains


def sweep_operations(problem: Problem) -> int:
    """Count the sweep's operations: for each duration, 4 a next choice and 2 to add the best."""
    slots, actions = problem.rules.slots, len(problem.action_doses)
    branches = len(
        durations(problem.parameters.eta, sweep.strata_for(problem, sweep.DEFAULT_NODES)).days
    )
    # A first slot cannot be skipped, so it has one action fewer.
    per_cell = sum(
        (branches if action else 1) * (4 * (actions - (slot == slots)) + 2)
        for slot in range(1, slots + 1)
        for action in range(slot == 1, actions)
    )
    return per_cell * sweep.DEFAULT_NODES * problem.rules.horizon


@numba.njit
def _interpolate(low: Floats, high: Floats, before: Floats, after: Floats, repeats: int) -> None:
    """Run the sweep's inner loop at its best, on long rows that stay in the first-level cache."""
    for repeat in range(repeats):
        share = np.float32(repeat / repeats)
        for day in range(len(after)):
            after[day] = min(before[day], low[day] + share * (high[day] - low[day]))


def peak_operations_a_second() -> float:
    rows = np.random.default_rng(0).random((4, 1000), np.float32)
    return 4 * rows.shape[1] * 10_000 / timed(lambda: _interpolate(*rows, 10_000)).seconds


def packed_instructions() -> int:
    """Count the vector multiplications in the sweep's machine code, on x86 or ARM."""
    fresh = numba.njit(error_model="numpy")(sweep._sweep.py_func)  # A cached kernel has no listing.
    fresh.compile(sweep._sweep.signatures[0])
    listing = fresh.inspect_asm(fresh.signatures[0])
    return len(re.findall(r"mulps|fmadd\d+ps|fmul\s+v\d+\.4s|fmul\.4s", listing))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--paper-method", action="store_true", help="time it too: it takes minutes")
    with_paper = parser.parse_args().paper_method
    our_cost(CASES["A"])
    peak, packed = peak_operations_a_second(), packed_instructions()
    heading("Patient", "Method", "Nodes", "Cost", "Error", "Time")
    names = {"A": True, "B": True, "A, large": False, "B, large": False}
    results = {name: compare(name, chains, with_paper) for name, chains in names.items()}

    heading("Problem", "Operations in the sweep", "Floor at this core's peak", "Whole solve")
    for name in ("A", "A, large"):
        operations = sweep_operations(CASES[name].problem)
        row(
            name,
            f"{operations:.2g}",
            duration(operations / peak),
            duration(results[name][0].timing.seconds),
        )

    with Targets() as targets:
        targets.check("Vector multiplications in the sweep's code", f"{packed}", "some", packed > 0)
        for name, (ours, chains) in results.items():
            targets.check(f"{name}: error", f"{ours.error:.2%}", "0.5%", ours.error <= _TOLERANCE)
            targets.units(f"{name}: solve", ours.timing, 0.2 if chains else 1.5)
            if chains:
                no_better = [chain for chain in chains if chain.error >= ours.error]
                ratio = min(no_better or chains[:1]).timing.units / ours.timing.units
                work = f"{name}: times faster than QuantEcon at its best accuracy up to ours"
                targets.check(work, f"{ratio:,.0f}", "300", ratio >= 300)
                good = [chain.timing.units for chain in chains if chain.error <= _TOLERANCE]
                ratio = min(good, default=np.nan) / ours.timing.units
                row(f"{name}: the same, at its first grid within 0.5%", f"{ratio:,.0f}", "")


if __name__ == "__main__":
    main()

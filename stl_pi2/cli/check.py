"""stl-pi2 check"""

from __future__ import annotations

import argparse
import logging
from collections.abc import Iterator

from stl_pi2.cli import options
from stl_pi2.cli.main import MET
from stl_pi2.logic.formula import Until, Windowed, clauses, look_ahead, walk
from stl_pi2.logic.terms import ZERO
from stl_pi2.scenario.problem import Cost, Problem
from stl_pi2.scenario.sections import start_margins

configure = options.add_scenario


def run(arguments: argparse.Namespace) -> int:
    scenario = options.scenario_from(arguments)
    problem = scenario.problem
    print(f"{scenario.name}: {problem.horizon:g} s in {problem.steps} steps of {problem.dt:g} s")
    for robot in problem.robots:
        limits = ", ".join(f"{key} {getattr(robot, key):g}" for key in robot.limit_keys)
        print(f"  {robot.name}: {robot.model} from {list(robot.start)}, {limits}")
    print(f"Task: each of these with robustness at least {problem.min_robustness:g}")
    for clause in clauses(problem.task):
        print(f"  {clause}")
    print(f"Cost: {_describe(problem.cost)}")
    for doubt in _doubts(problem):
        logging.getLogger("stl_pi2").warning("%s", doubt)
    return MET


def _doubts(problem: Problem) -> Iterator[str]:
    """Yield what is valid, but unlikely to be meant."""
    ahead = look_ahead(problem.task)
    if ahead > problem.horizon * (1 + 1e-9):
        yield f"the task looks {ahead:g} s ahead, past the horizon; its windows are cut there"
    windows = (node for node in walk(problem.task) if isinstance(node, Windowed | Until))
    for interval in dict.fromkeys(node.interval for node in windows):
        first, last = problem.grid.window(interval)
        if first > last:
            yield f"the interval {interval} holds no sample"
    for clause, most in start_margins(problem):
        if not most >= problem.min_robustness:
            yield f"the task cannot be met: the start leaves '{clause}' a robustness of {most:.4g}"


def _describe(cost: Cost) -> str:
    parts = [f"{cost.energy:g} × energy"] if cost.energy else []
    if cost.settling is not None:
        parts.append(f"{cost.settling_weight:g} × the time from which {cost.settling} holds")
    if cost.running is not ZERO:
        parts.append(f"a running cost of {', '.join(sorted(cost.running.variables)) or 'time'}")
    return " + ".join(parts) or "none"

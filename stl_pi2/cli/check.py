"""stl-pi2 check"""

from __future__ import annotations

import argparse
import logging

from stl_pi2.cli import options
from stl_pi2.cli.main import MET
from stl_pi2.logic.formula import clauses, look_ahead
from stl_pi2.logic.terms import ZERO
from stl_pi2.scenario.problem import Cost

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
    if look_ahead(problem.task) > problem.horizon * (1 + 1e-9):
        logging.getLogger("stl_pi2").warning(
            "the task looks %g s ahead, past the horizon; its windows are cut there",
            look_ahead(problem.task),
        )
    return MET


def _describe(cost: Cost) -> str:
    parts = [f"{cost.energy:g} × energy"] if cost.energy else []
    if cost.settling is not None:
        parts.append(f"{cost.settling_weight:g} × the time from which {cost.settling} holds")
    if cost.running is not ZERO:
        parts.append(f"a running cost of {', '.join(sorted(cost.running.variables)) or 'time'}")
    return " + ".join(parts) or "none"

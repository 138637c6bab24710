"""The Supervisor with no learnt run: one task after another, on a loop that keeps running."""

import dataclasses

import numpy as np
import pytest
from driving_cases import TEXTS

from stl_pi2.driving.control_loop import ControlLoop, Timing
from stl_pi2.driving.supervision.states import STANDING
from stl_pi2.driving.supervision.supervisor import Supervisor
from stl_pi2.driving.task_progress import TaskProgress
from stl_pi2.driving.tuning import Tuning
from stl_pi2.logic.parser import parse_formula
from stl_pi2.planning.remainder import restarted
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.simulation.engine import NumpyEngine


def see_through(loop, engine, problem, origin):
    """Return the supervisor, and the true path from the problem's start."""
    supervisor = Supervisor(loop, TaskProgress(problem, origin))
    states = [problem.start]
    for time in origin + problem.grid.times[:-1]:
        estimate = loop.estimate(time, states[-1], Timing())
        supervisor.update(estimate, paused=False)
        stop = supervisor.state in STANDING
        command = loop.command(estimate, stop=stop, left_behind=supervisor.left_behind)
        supervisor.commanded(command, stop)
        states.append(engine.step(states[-1], command.inputs, problem.dt, 0.0))
    return supervisor, np.array(states)


@pytest.mark.parametrize("name", ["unicycle", "double_integrator", "car"])
def test_one_loop_does_one_task_after_another_with_no_first_plan(name):
    scenario = parse_scenario(TEXTS[name])
    there = scenario.problem
    loop, engine = ControlLoop(Tuning(there)), NumpyEngine(there, scenario.plant)
    supervisor, states = see_through(loop, engine, there, 0.0)
    assert not supervisor.lost and there.score(states, np.zeros((there.steps, 2)))[1] > 0

    task = parse_formula("eventually[0,9] bot.y >= 3", there.vocabulary)
    onwards = restarted(dataclasses.replace(there, task=task), 0, states[-1], loop.last_command)
    supervisor, states = see_through(loop, engine, onwards, there.horizon)
    assert not supervisor.lost and states[:91, 1].max() >= 3

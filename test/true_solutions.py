"""What a scenario's differential equations really do, by SciPy's adaptive solver."""

import numpy as np
from scipy.integrate import solve_ivp

from stl_pi2.guide.controller import controller_of
from stl_pi2.logic.printing import Function


def true_states(scenario, inputs):
    """Return the states under inputs, (steps, inputs), that are held for a step each."""
    problem = scenario.problem
    known = controller_of(problem).rates
    drift = Function(scenario.plant.drift, problem.state_names, problem.input_names)

    def rates(time, state, held):
        return known(state, held, time=time) + drift(state, held, time=time)

    states = [problem.start]
    for time, held in zip(problem.grid.times, inputs, strict=False):
        span = time, time + problem.dt
        states.append(
            solve_ivp(rates, span, states[-1], args=(held,), rtol=1e-9, atol=1e-11).y[:, -1]
        )
    return np.array(states)


def true_robustness(run):
    """Of the inputs of a run's own episode, with no feedback to help."""
    inputs = run.verdict.inputs
    return run.scenario.problem.score(true_states(run.scenario, inputs), inputs)[1]

"""Checks that a simulated episode solves the equations of the user's own models.

The policy is run again on a plant with finer substeps. Its feedback counts, so an unstable model
is not blamed for the errors that any step leaves.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.controller import controller_of
from stl_pi2.guide.equations import equations_of
from stl_pi2.guide.policy import Policy
from stl_pi2.results.verdict import Verdict
from stl_pi2.scenario.loading import Scenario
from stl_pi2.scenario.scales import scales_of
from stl_pi2.simulation.engine import NumpyEngine
from stl_pi2.simulation.simulator import make_engine

_REFINEMENT = 4  # which divides the error of a smooth model by 256
_GROSS = 0.01  # of a state's scale: an error of one step that no verdict can rest on
_ROUNDING = 1e-9
_ADVICE = "Use a smaller dt, or 'stepping: euler' if the model is meant in discrete time."


def step_fault(scenario: Scenario, policy: Policy, verdict: Verdict, engine: str) -> str:
    """Return why a policy's episode without noise cannot be trusted, or nothing."""
    problem = scenario.problem
    if problem.stepping == "euler":
        return ""
    finer = dataclasses.replace(scenario.plant, refinement=_REFINEMENT)
    states = verdict.states.T
    times = problem.grid.times[:-1]
    stepped = NumpyEngine(problem, finer).step(
        states[:, :-1], verdict.inputs.T, problem.dt, 0, times
    )
    with np.errstate(all="ignore"):
        errors = np.abs(stepped - states[:, 1:]) / scales_of(problem).states[:, None]
    coarse = f"dt = {problem.dt:g} s is too coarse for the model"
    if (errors > _GROSS).any():
        step, row = np.argwhere(errors.T > _GROSS)[0]
        return (
            f"{coarse}: the step from t = {times[step]:.6g} s takes {problem.state_names[row]} to "
            f"{states[row, step + 1]:.4g}, and finer ones to {stepped[row, step]:.4g}. {_ADVICE}"
        )
    if not np.isfinite(states).all():
        return _undefined_rate(scenario, states, verdict.inputs.T)
    if verdict.robustness < problem.min_robustness or verdict.breaches:
        return ""
    episode = make_engine(problem, finer, engine).roll_out(policy, 1, None, None)
    again = Verdict.of(problem, episode.states[..., 0], episode.inputs[..., 0])
    if again.robustness >= problem.min_robustness - _ROUNDING and not again.breaches:
        return ""
    found = again.breaches[0] if again.breaches else f"the robustness is {again.robustness:.6g}"
    return f"{coarse}: with finer steps, {found}. {_ADVICE}"


def _undefined_rate(scenario: Scenario, states: Array, inputs: Array) -> str:
    """Name the first state that ceases to be a number, and all that its rate then read."""
    problem = scenario.problem
    step = int(np.isfinite(states).all(axis=0).argmin()) - 1
    time = step * problem.dt
    at_once = controller_of(problem).rates(states[:, step], inputs[:, step], time=time)
    row = int(np.isfinite(states[:, step + 1] if np.isfinite(at_once).all() else at_once).argmin())
    name = problem.state_names[row]
    read = equations_of(problem).rates[row].variables | scenario.plant.drift[row].variables
    values = zip(
        problem.state_names + problem.input_names, [*states[:, step], *inputs[:, step]], strict=True
    )
    place = "".join(f", {key} = {value:.4g}" for key, value in values if key in read)
    return f"The rate of {name} is not a finite number on the step from t = {time:.6g} s{place}."

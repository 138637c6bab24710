"""The feedback of an episode: the Driver for a saved run, or the bare policy for the learner."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.driver import Driver
from stl_pi2.driving.policy_episode import PolicyEpisode
from stl_pi2.guide.controller import controller_of
from stl_pi2.guide.policy import Policy
from stl_pi2.logic.printing import Function
from stl_pi2.ros.driving.fleet import Feedback, Fleet
from stl_pi2.ros.endpoint import Endpoint
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.safety import safety_clauses


def policy_feedback(policy: Policy, fleet: Fleet) -> Feedback:
    """Run the policy in the control loop; in lockstep, bare and by the clock, as the engines do."""
    problem, controller = policy.problem, controller_of(policy.problem)
    episode = None if fleet.lockstep else PolicyEpisode(policy, fleet.world)
    last, applied = -problem.dt, problem.start_inputs

    def feedback(seconds: float, state: Array) -> Array | None:
        nonlocal last, applied
        if seconds >= problem.horizon - 1e-6 * problem.dt:
            return None
        if episode is not None:
            return episode(seconds, state, fleet.timing(episode.loop))
        applied = controller.slewed(policy(seconds, state), applied, np.array([seconds - last]))
        last = seconds
        return applied

    return feedback


def driver_feedback(driver: Driver, fleet: Fleet, endpoint: Endpoint) -> Feedback:
    """Run the Driver until it is finished, and say at once when the task cannot be met."""
    said = ""
    shortfalls = _shortfalls_at_start(driver.world.bind(driver.world.problem))

    def feedback(seconds: float, state: Array) -> Array | None:
        nonlocal said
        if not driver.loop.cycles:
            for shortfall in shortfalls(state):
                endpoint.log.warning(shortfall)
        timing = fleet.timing(driver.loop)
        driver.period = timing.period
        driver.report = timing.report
        inputs = driver(seconds, state)
        if driver.lost != said:
            said = driver.lost
            endpoint.log.error(f"the task is lost at {seconds:.2f} s: {said}")
        return None if driver.finished else inputs

    return feedback


def _shortfalls_at_start(problem: Problem) -> Callable[[Array], list[str]]:
    """Return a function that names the safety clauses whose margin a first state lacks."""
    clauses = [
        own
        for own in safety_clauses(problem)
        if not own.first and own.release is None and not own.term.variables & {*problem.input_names}
    ]
    evaluate = Function([own.term for own in clauses], problem.state_names)

    def shortfalls(state: Array) -> list[str]:
        values = evaluate(state, time=0.0) if clauses else ()
        return [
            f"the margin is already gone: '{own.clause}' starts at a robustness of {value:.3g}, "
            f"and min_robustness is {problem.min_robustness:g}, so this episode cannot count as met"
            for own, value in zip(clauses, values, strict=True)
            if value < problem.min_robustness
        ]

    return shortfalls

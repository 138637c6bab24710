"""The feedback of an episode: the Driver for a saved run, or the bare policy for the learner."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.driver import Driver
from stl_pi2.driving.policy_episode import PolicyEpisode
from stl_pi2.guide.controller import controller_of
from stl_pi2.guide.policy import Policy
from stl_pi2.ros.driving.fleet import Feedback, Fleet
from stl_pi2.ros.endpoint import Endpoint


def policy_feedback(policy: Policy, fleet: Fleet) -> Feedback:
    """Run the policy in the control loop; in lockstep, bare and by the clock, as the engines do."""
    problem, controller = policy.problem, controller_of(policy.problem)
    episode = None if fleet.lockstep else PolicyEpisode(policy)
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
    """Run the Driver until it is finished, and say at once when the task is lost."""
    said = ""

    def feedback(seconds: float, state: Array) -> Array | None:
        nonlocal said
        timing = fleet.timing(driver.loop)
        driver.period = timing.period
        driver.report = timing.report
        inputs = driver(seconds, state)
        if driver.lost != said:
            said = driver.lost
            endpoint.log.error(f"the task is lost at {seconds:.2f} s: {said}")
        return None if driver.finished else inputs

    return feedback

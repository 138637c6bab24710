"""The default method's first episodes, which show the drift and the noise."""

from __future__ import annotations

import dataclasses

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.controller import controller_of
from stl_pi2.guide.episodes import Batch
from stl_pi2.learning import allowances
from stl_pi2.learning.experience import Experience
from stl_pi2.learning.identification.observations import Observations
from stl_pi2.learning.plan_policy import policy_along, policy_for
from stl_pi2.learning.trials import Allowance, Trial
from stl_pi2.planning.lqr import lqr_gains
from stl_pi2.planning.model import PlanningModel
from stl_pi2.planning.planner import Planner
from stl_pi2.stopping import poll

_PROBED_ROUTES, _PROBE_EPISODES = 6, 8
_LOOSE_GAINS = (8, 4)  # per horizon: the episodes should stray from the sketch
_BOLD, _GENTLE = 15, 5  # times `exploration`, for built-in robots and for those that may fall
_STUCK = 0.35  # of the spread that the model gives those rates
_BOLDER, _ROUNDS = 2.5, 3  # for an input that seems stuck, in each further round


def first_allowance(model: PlanningModel, experience: Experience) -> Allowance:
    """Guess the margin from the spread that tracking leaves under this noise."""
    problem = model.problem
    noise = allowances.noise_as_speed(problem, experience.noise)
    gain = experience.setup.settings.tracking_gain
    if gain is None:
        gain = min(0.3 / problem.dt, (80 if experience.noisy else 40) / problem.horizon)
        gain = min(gain, experience.response.stable_gain(problem.dt))
    spread = noise * np.sqrt(problem.dt / (2 * max(gain, 0.5 / problem.horizon)))
    margins = min(4 * spread / model.scales.units.length, 0.03) * model.literal_scales
    spare = np.minimum(gain * spread / model.scales.speed, 0.2) * np.ones_like(problem.input_limits)
    return Allowance(gain, margins, spare, authority=experience.response.factors)


def _hold_the_start(
    model: PlanningModel,
    experience: Experience,
    allowance: Allowance,
    size: Array,
    random: np.random.Generator,
) -> Batch:
    """Try to stay at the start. Even a fall shows a drift, such as gravity, in its first steps."""
    problem = model.problem
    states = np.tile(problem.start, (problem.grid.samples, 1))
    inputs = np.tile(model.scales.trim, (problem.steps, 1))
    gain = min(allowance.gain, _LOOSE_GAINS[0] / problem.horizon)
    policy = policy_along(
        experience.setup,
        states=states,
        inputs=inputs,
        needed=np.zeros((len(model.literals), problem.grid.samples), dtype=bool),
        margins=allowance.margins,
        gain=gain,
        feedback=lqr_gains(problem, None, states, inputs, gain),
    )
    experience.listen(policy)
    return experience.explore(model, policy, _PROBE_EPISODES, size, random)[1]


def _seem_stuck(model: PlanningModel, experience: Experience) -> Array:
    """Say for each input whether the rates that it acts on hardly varied, unlike the model's.

    It may not have got past friction or a dead band. No plan would use it, and so find that out.
    """
    problem, scales = model.problem, model.scales
    seen = Observations.of(problem, experience.observations).regular(problem)
    rates = controller_of(problem).rates
    with np.errstate(all="ignore"):
        known = rates(seen.states, seen.inputs, time=seen.times[0])
        expected, found = (
            (part / scales.states[:, None]).var(axis=1) for part in (known, known + seen.rates)
        )
        acts_on = np.array(
            [
                (rates(seen.states, seen.inputs + nudge, time=seen.times[0]) != known).any(axis=1)
                for nudge in np.diag(scales.inputs)[..., None]
            ]
        )
    return acts_on @ found < _STUCK**2 * (acts_on @ expected)


def probe(
    planner: Planner, experience: Experience, random: np.random.Generator
) -> tuple[Trial, Array]:
    """Follow sketches of several routes loosely, to see the drift where it may matter.

    Return a first trial, and some of the episodes.
    """
    poll("probing the plant")
    model = planner.model
    problem, allowance = model.problem, first_allowance(model, experience)
    own_models = np.array([not robot.invertible for robot in problem.robots])
    own_inputs = own_models.repeat([len(robot.input_keys) for robot in problem.robots])
    size = np.where(own_inputs, _GENTLE, _BOLD)
    batches = []
    if own_models.any():
        batches.append(_hold_the_start(model, experience, allowance, size, random))
    drift = experience.drift
    conditions = allowance.conditions(model, drift, bounded=True)
    plans = planner.sketch(conditions, _PROBED_ROUTES, random)
    gains = [min(allowance.gain, pull / problem.horizon) for pull in _LOOSE_GAINS]
    policies = [
        policy_for(
            experience.setup, plans[[route]], allowance.margins, gains[route % 2], drift=drift
        )
        for route in range(_PROBED_ROUTES)
    ]
    pair = experience.listen(policies[0])
    for _ in range(_ROUNDS):
        for policy in policies:
            poll()
            batches.append(experience.explore(model, policy, _PROBE_EPISODES, size, random)[1])
        if not own_models.any() or not (stuck := _seem_stuck(model, experience)).any():
            break
        size = size * np.where(stuck, _BOLDER, 1)
    experience.learn_response(batches)
    allowance = first_allowance(model, experience)
    first = Trial.of(policies[0], plans.needed[:, 0], allowance, "sketch", pair)
    if experience.noisy:
        first = dataclasses.replace(first, success=0.0)  # two episodes verify nothing
    return first, np.concatenate(
        [batch.states[..., :2] for batch in batches[-_PROBED_ROUTES:]], axis=2
    )

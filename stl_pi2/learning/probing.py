"""The default method's first episodes, which show the drift and the noise."""

from __future__ import annotations

import dataclasses

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.learning import allowances
from stl_pi2.learning.experience import Experience
from stl_pi2.learning.plan_policy import policy_for
from stl_pi2.learning.trials import Allowance, Trial
from stl_pi2.planning.drift import Drift
from stl_pi2.planning.model import Model
from stl_pi2.planning.newton import assess
from stl_pi2.planning.objective import Objective, resample
from stl_pi2.planning.search import sketch_routes
from stl_pi2.stopping import poll

_PROBED_ROUTES, _PROBE_EPISODES = 6, 8


def first_allowance(model: Model, experience: Experience) -> Allowance:
    """Guess the margin from the spread that tracking leaves under this noise."""
    problem = model.problem
    noise = allowances.noise_as_speed(problem, experience.noise)
    gain = experience.setup.settings.tracking_gain
    if gain is None:
        gain = min(0.3 / problem.dt, (80 if experience.noisy else 40) / problem.horizon)
    spread = noise * np.sqrt(problem.dt / (2 * max(gain, 0.5 / problem.horizon)))
    margins = min(4 * spread / model.scales.units.length, 0.03) * model.literal_scales
    spare = np.minimum(gain * spread / model.scales.speed, 0.2) * np.ones_like(problem.input_limits)
    return Allowance(gain, margins, spare)


def probe(model: Model, experience: Experience, random: np.random.Generator) -> tuple[Trial, Array]:
    """Follow sketches of several routes loosely, to see the drift where it may matter.

    Return a first trial, and some of the episodes.
    """
    poll("probing the plant")
    problem, allowance = model.problem, first_allowance(model, experience)
    conditions = allowance.conditions(model, Drift.none(problem), bounded=True)
    _, sketches, _ = sketch_routes(model, conditions, _PROBED_ROUTES, 0, random)
    objective = Objective(model, conditions, problem.steps)
    plans = assess(objective, resample(sketches, problem.grid.samples), 100.0)
    gains = [min(allowance.gain, pull / problem.horizon) for pull in (8, 4)]
    policies = [
        policy_for(experience.setup, plans[[route]], allowance.margins, gains[route % 2])
        for route in range(_PROBED_ROUTES)
    ]
    pair, samples = experience.listen(policies[0]), []
    for policy in policies:
        poll()
        samples.append(experience.explore(model, policy, _PROBE_EPISODES, 15, random)[1].states)
    allowance = first_allowance(model, experience)
    first = Trial.of(policies[0], plans.needed[:, 0], allowance, "sketch", pair)
    if experience.noisy:
        first = dataclasses.replace(first, success=0.0)  # two episodes verify nothing
    return first, np.concatenate([states[..., :2] for states in samples], axis=2)

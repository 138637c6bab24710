"""The default method's first episodes: closed-loop experiments that identify the plant."""

from __future__ import annotations

import dataclasses

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.controller import controller_of
from stl_pi2.guide.policy import Policy
from stl_pi2.learning.experiments import Experiments
from stl_pi2.learning.identification.observations import Observations
from stl_pi2.learning.identification.plant_estimate import PlantEstimate
from stl_pi2.learning.learner import Setup
from stl_pi2.learning.plan_policy import policy_along, policy_for
from stl_pi2.learning.tightening import Tightening
from stl_pi2.learning.trials import Trial
from stl_pi2.planning.lqr import lqr_gains
from stl_pi2.planning.model import PlanningModel
from stl_pi2.planning.planner import Planner
from stl_pi2.stopping import poll

_ROUTES = 6
_EPISODES_PER_ROUTE = 8
_LOOSE_GAINS = (8, 4)  # per horizon: the episodes should stray from the sketch
_AMPLITUDE = 15  # times `learning.exploration`; a third of it for robots that may fall
_UNEXCITED = 0.35  # of the spread that the model gives the rates that an input acts on
_AMPLIFICATION = 2.5  # of such an input, in each further round
_ROUNDS = 3


def probe(
    planner: Planner, experiments: Experiments, random: np.random.Generator
) -> tuple[Trial, Array]:
    """Follow sketches of several routes loosely, to see the drift where it may matter.

    Return a first trial, and some of the episodes.
    """
    poll("probing the plant")
    model = planner.model
    problem = model.problem
    setup = experiments.setup
    plant = experiments.plant
    tightening = Tightening.initial(model, plant, setup.settings.tracking_gain)
    gains = [min(tightening.gain, loose / problem.horizon) for loose in _LOOSE_GAINS]
    own_models = np.array([not robot.invertible for robot in problem.robots])
    own_inputs = own_models.repeat([len(robot.input_keys) for robot in problem.robots])
    amplitude = np.where(own_inputs, _AMPLITUDE / 3, _AMPLITUDE)
    batches = []

    def excite(policy: Policy) -> None:
        poll()
        _, batch = experiments.excite(model, policy, _EPISODES_PER_ROUTE, amplitude, random)
        batches.append(batch)

    if own_models.any():  # even a fall shows a drift, such as gravity, in its first steps
        hold = _regulator(setup, model, tightening.margins, gains[0])
        experiments.repeat(hold)
        excite(hold)
    drift = plant.drift
    plans = planner.sketch(tightening.conditions(model, drift, bounded=True), _ROUTES, random)
    policies = [
        policy_for(setup, plans[[route]], tightening.margins, gains[route % 2], drift=drift)
        for route in range(len(plans.merit))
    ]
    pair = experiments.repeat(policies[0])
    for _ in range(_ROUNDS):
        for policy in policies:
            excite(policy)
        if not own_models.any() or not (unexcited := _unexcited_inputs(model, plant)).any():
            break
        amplitude = amplitude * np.where(unexcited, _AMPLIFICATION, 1)
    plant.identify_actuators(batches)
    tightening = Tightening.initial(model, plant, setup.settings.tracking_gain)
    first = Trial.of(policies[0], plans.needed[:, 0], tightening, "sketch", pair)
    if plant.noisy:
        first = dataclasses.replace(first, success=0.0)  # two episodes verify nothing
    shown = [batch.states[..., :2] for batch in batches[-len(policies) :]]
    return first, np.concatenate(shown, axis=2)


def _regulator(setup: Setup, model: PlanningModel, margins: Array, gain: float) -> Policy:
    """Return a policy that holds the robots at their start."""
    problem = model.problem
    states = np.tile(problem.start, (problem.grid.samples, 1))
    inputs = np.tile(model.scales.trim, (problem.steps, 1))
    return policy_along(
        setup,
        states=states,
        inputs=inputs,
        needed=np.zeros((len(model.literals), problem.grid.samples), dtype=bool),
        margins=margins,
        gain=gain,
        feedback=lqr_gains(problem, None, states, inputs, gain),
    )


def _unexcited_inputs(model: PlanningModel, plant: PlantEstimate) -> Array:
    """Say for each input whether the rates that it acts on hardly varied, unlike the model's.

    It may not have got past friction or a dead band. No plan would use it, and so find that out.
    """
    problem = model.problem
    seen = Observations.of(problem, plant.observations).regular(problem)
    if not seen.times.size:  # every episode diverged at once
        return np.zeros(len(problem.input_names), dtype=bool)

    def known_rates(inputs: Array) -> Array:
        return controller_of(problem).rates(seen.states, inputs, time=seen.times[0])

    with np.errstate(all="ignore"):
        known = known_rates(seen.inputs)
        expected = (known / model.scales.states[:, None]).var(axis=1)
        found = ((known + seen.rates) / model.scales.states[:, None]).var(axis=1)
        nudges = np.diag(model.scales.inputs)[..., None]
        acts_on = np.array([(known_rates(seen.inputs + by) != known).any(axis=1) for by in nudges])
    return acts_on @ found < _UNEXCITED**2 * (acts_on @ expected)

"""One PI² update from episodes that were run for identification anyway."""

from __future__ import annotations

import dataclasses

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.episodes import Batch
from stl_pi2.learning.pi2.weights import softmax_weights
from stl_pi2.learning.trials import Trials


def pi2_step(trials: Trials, offsets: Array, batch: Batch) -> Array:
    """Try the best policy with Σ wᵢ offsetᵢ added, and return Σ wᵢ xᵢ as a guess for the planner.

    `batch` has the episodes xᵢ of that policy with `offsets`. Their weights wᵢ are by
    J = cost + price · max(ρ_min - ρ, 0).
    """
    model = trials.model
    settings = trials.experiments.setup.settings
    best = trials.best
    # An exact penalty: it has slope at the boundary, more than any usual multiplier.
    price = 30 * model.cost_scale / model.literal_scales.min(initial=np.inf)
    with np.errstate(all="ignore"):
        costs = batch.cost + price * np.maximum(model.problem.min_robustness - batch.robustness, 0)
    weights = softmax_weights(costs, settings.percentile, settings.sharpness)
    if not trials.plant.noisy and not trials.needs_a_plan:  # under noise a trial is dear
        feedforward = best.policy.feedforward + offsets @ weights
        policy = dataclasses.replace(best.policy, feedforward=feedforward)
        trials.evaluate(policy, best.needed, best.tightening, "pi2")
    mean = np.nan_to_num(batch.states, posinf=0, neginf=0) @ weights
    mean[0] = model.problem.start
    return mean

"""Guided PI² as published: the paper's Algorithm 1."""

from __future__ import annotations

import dataclasses
import logging
import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.equations import equations_of
from stl_pi2.guide.funnels import Funnels
from stl_pi2.guide.laws import GuideLaw
from stl_pi2.guide.policy import Policy
from stl_pi2.learning.given_funnels import published_rule, with_given_curves
from stl_pi2.learning.learner import SHOWN_SAMPLES, Learner, Progress, Setup
from stl_pi2.learning.pi2.weights import softmax_weights
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.scales import scales_of

_MOST_NAMED = 5


class PaperLearner(Learner):
    """θ is the feedforward's change at each step, in units of the input limits.

    An iteration samples θᵢ ~ N(θ̂, Σ), weighs them by J = C + λ max(ρ_min - ρ, 0)^p, and takes
    θ ← Σ wᵢ θᵢ and Σ ← Σ_min + Σ wᵢ (θᵢ - θ)(θᵢ - θ)ᵀ, with one Σ for each step.

    The policy holds the running sum of θ, and `momentum` is Nesterov's θ̂ - θ. So adaptation,
    which changes the feedforward, shifts θ and θ̂ alike.
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        problem = self.problem
        settings = self.settings
        shape = (problem.steps, len(problem.input_names))
        self._samples = settings.samples or 100
        self._scratch = np.empty((2, *shape, self._samples))  # reused: fresh pages are slow
        self._rule = published_rule(setup)
        if settings.guide != "none":
            _warn_of_unguided(problem)
        initial = np.broadcast_to(settings.covariance, shape[1])
        self._floor = np.diag(np.broadcast_to(settings.min_covariance, shape[1]) * (initial > 0))
        policy = Policy(
            problem,
            GuideLaw.of(settings),
            with_given_curves(self._constant_funnels(), setup),
            np.tile(scales_of(problem).trim, (problem.steps, 1)),
            np.tile(problem.start, (problem.grid.samples, 1)),
        )
        self.state |= {
            "policy": policy.to_arrays(),
            "momentum": np.zeros(shape),
            "alpha": 1.0,
            "covariance": np.tile(np.diag(initial), (problem.steps, 1, 1)),
        }

    @property
    def policy(self) -> Policy:
        return Policy.from_arrays(self.problem, self.state["policy"])

    def _episodes_per_iteration(self) -> int:
        return self._samples + 1

    def _constant_funnels(self) -> Funnels:
        """Return funnels like the paper's, for predicates that the user gave none."""
        problem = self.problem
        size = scales_of(self.problem).predicates
        margin = problem.min_robustness
        start = np.nan_to_num(problem.predicate_values(problem.start[None])[0], posinf=0, neginf=0)
        lower = np.where(start >= margin, margin, start - 0.3 * size)
        ones = np.ones((problem.grid.samples, 1))
        return Funnels(ones * lower, ones * (margin + np.where(start >= margin, 0.1, 0.04) * size))

    def _iterate(self, random: np.random.Generator) -> Progress:
        policy = self.policy
        samples = np.empty((*policy.reference.shape, 0))
        if self.state["iteration"] > 0:
            policy, samples = self._improve(policy, random)
        nominal = self._run(policy, 1, None, 1)
        trajectory = nominal.states[..., 0]
        if self.settings.adapt:
            policy = self.setup.adapter(policy, trajectory, self._rule)
        self.state["policy"] = policy.to_arrays()
        return Progress(
            self.state["iteration"],
            self.state["episodes"],
            float(nominal.cost[0]),
            float(nominal.robustness[0]),
            "pi2" if self.state["iteration"] else "guide",
            policy,
            trajectory,
            nominal.inputs[..., 0],
            samples,
        )

    def _improve(self, policy: Policy, random: np.random.Generator) -> tuple[Policy, Array]:
        state = self.state
        settings = self.settings
        limits = self.problem.input_limits
        normals, changes = self._scratch
        random.standard_normal(out=normals)
        np.matmul(_square_root(state["covariance"]), normals, out=changes)
        changes += state["momentum"][..., None]
        offsets = np.multiply(changes, limits[:, None], out=normals)
        for step in range(1, len(offsets)):  # faster than cumsum along the first axis
            offsets[step] += offsets[step - 1]
        batch = self._run(policy, self._samples, offsets, SHOWN_SAMPLES)

        shortfall = np.maximum(self.problem.min_robustness - batch.robustness, 0)
        with np.errstate(all="ignore"):
            costs = batch.cost + self._penalty_weight() * shortfall**settings.penalty_power
        weights = softmax_weights(costs, settings.percentile, settings.sharpness)
        change = changes @ weights
        changes -= change[..., None]
        weighted = np.multiply(changes, weights, out=offsets)
        state["covariance"] = self._floor + weighted @ changes.swapaxes(1, 2)
        if settings.nesterov:
            alpha = (1 + math.sqrt(4 * state["alpha"] ** 2 + 1)) / 2
            state["momentum"] = (state["alpha"] - 1) / alpha * change
            state["alpha"] = alpha

        feedforward = policy.feedforward + np.cumsum(change, axis=0) * limits
        size = np.linalg.norm(np.diff(feedforward / limits, axis=0, prepend=0))
        if settings.tolerance and np.linalg.norm(change) <= settings.tolerance * size:
            state["finished"] = True
        return dataclasses.replace(policy, feedforward=feedforward), batch.states

    def _penalty_weight(self) -> float:
        """Return λ, which rises along half a cosine."""
        settings = self.settings
        share = (1 - math.cos(math.pi * self.state["iteration"] / settings.iterations)) / 2
        return settings.penalty_start + (settings.penalty_end - settings.penalty_start) * share


def _warn_of_unguided(problem: Problem) -> None:
    """The guide needs an input that acts on a predicate's rate directly."""
    guided = {row for stage in equations_of(problem).stages for row in stage.rows}
    steerable = {*problem.state_names, *problem.input_names}
    beyond = [
        f"'{problem.predicate_labels[index]}'"
        for index, predicate in enumerate(problem.predicates)
        if index not in guided and predicate.term.variables & steerable
    ]
    if beyond:
        more = f" and {len(beyond) - _MOST_NAMED} more" if len(beyond) > _MOST_NAMED else ""
        logging.getLogger("stl_pi2").warning(
            "beyond the paper's guide, which needs a condition on states whose rate an input "
            "changes directly: %s%s. Only exploration works on these; the default method plans "
            "for them",
            ", ".join(beyond[:_MOST_NAMED]),
            more,
        )


def _square_root(covariance: Array) -> Array:
    """Return L with L Lᵀ = Σ, for each step."""
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:  # an input without exploration makes it singular
        values, vectors = np.linalg.eigh(covariance)
        explored = np.diagonal(covariance, axis1=1, axis2=2) > 0
        return vectors * np.sqrt(np.maximum(values, 0))[:, None, :] * explored[..., None]

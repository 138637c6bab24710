"""The default method, model-based policy search: probe, then search and improve in turn.

docs/method.md explains it.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.policy import Policy
from stl_pi2.learning.corrections import NOISY, correct, law_for
from stl_pi2.learning.experiments import Experiments
from stl_pi2.learning.identification.plant_estimate import PlantEstimate
from stl_pi2.learning.learner import SHOWN_SAMPLES, Learner, Progress, Setup
from stl_pi2.learning.policy_improvement import PolicyImprover
from stl_pi2.learning.probing import probe
from stl_pi2.learning.tightening import GAIN_STEP, Tightening
from stl_pi2.learning.trials import MIN_IMPROVEMENT, Trial, Trials
from stl_pi2.planning.model import MAX_COST_RATIO
from stl_pi2.planning.planner import Budget, Planner
from stl_pi2.stopping import poll

_RACED_ROUTES = 3
_PATIENCE = 2  # iterations without gain
_NEGLIGIBLE = 1e-3  # of a typical cost
_MERIT_DOUBT = 0.05  # how much dearer a route may seem under a rough drift, and still be tried


@dataclass
class Phase:
    """Where the loop stands. The fields are keys of the checkpoint."""

    searches: int = 0
    search_next: bool = True
    stalled: int = 0  # improvements in a row that gained nothing


class AutoLearner(Learner):
    """Iteration 0 probes the plant. Each later one searches for routes, or improves the best.

    An iteration reads `state` into objects as it begins, and writes them back as it ends.
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._planner = Planner(self.problem, setup.funnels)
        self._trials: Trials | None = None  # of an iteration that has not ended
        self._read_state()

    def _read_state(self) -> None:
        names = [field.name for field in dataclasses.fields(Phase)]
        self._phase = Phase(**{name: self.state[name] for name in names if name in self.state})
        self._plant = PlantEstimate(self.problem, self.state)
        self._experiments = Experiments(self.setup, self._run, self._plant)
        self._improver = PolicyImprover(self.setup, self.state)

    def _write_state(self, best: Trial) -> None:
        self.state |= vars(self._phase) | self._plant.to_state() | self._improver.to_state()
        self.state["best"] = best.to_state()

    @property
    def best(self) -> Trial:
        """The best trial so far, also in the middle of an iteration other than the first."""
        if self._trials is not None:
            return self._trials.best
        return Trial.from_state(self.problem, self.state["best"])

    @property
    def policy(self) -> Policy:
        return self.best.policy

    def _episodes_per_iteration(self) -> int:
        verifying = self._experiments.verifying_episodes
        if self._phase.search_next and self.settings.using != "pi2":
            return _RACED_ROUTES * NOISY.rounds * verifying
        return self._improver.most_episodes(verifying)

    def _iterate(self, random: np.random.Generator) -> Progress:
        self._read_state()
        if self.state["iteration"] == 0:
            best, samples = probe(self._planner, self._experiments, random)
            # A sketch may meet the task, but it ignores the user's funnels.
            if self._planner.model.funnel_bounds:
                best = dataclasses.replace(best, success=0.0)
        else:
            best, samples = self._advance(random)
        self._write_state(best)
        self._trials = None
        return Progress(
            iteration=self.state["iteration"],
            episodes=self.state["episodes"],
            cost=best.cost,
            robustness=best.robustness,
            update=best.update,
            policy=best.policy,
            trajectory=best.states,
            inputs=best.inputs,
            samples=samples[..., :SHOWN_SAMPLES],
        )

    def _advance(self, random: np.random.Generator) -> tuple[Trial, Array]:
        phase = self._phase
        before = Trial.from_state(self.problem, self.state["best"])
        # The task comes first: the user's funnels and whole stops go after two failed searches.
        bounded = phase.searches < 2 or (phase.searches == 2 and not phase.search_next)
        planner = self._planner.expecting(self._expected_cost(before))
        trials = self._trials = Trials(planner, self._experiments, bounded, random, before)
        if phase.search_next and self.settings.using != "pi2":
            samples = self._search(trials)
        else:
            samples = self._improver.improve(trials, phase.stalled)
        tolerance = MIN_IMPROVEMENT if self.settings.tolerance is None else self.settings.tolerance
        improved = trials.best.beats(before, tolerance)
        if before.met:  # a cost that is next to nothing could halve for ever
            negligible = tolerance * _NEGLIGIBLE * planner.model.cost_scale
            improved &= before.cost - trials.best.cost > negligible
        self._decide_next(trials.best, improved)
        return trials.best, samples

    def _expected_cost(self, best: Trial) -> float:
        """After a failed search, allow for a route that costs far more than any so far."""
        if best.robustness >= self.problem.min_robustness:
            return best.cost
        failed_searches = self._phase.searches - (0 if self._phase.search_next else 1)
        return self._planner.model.cost_scale * MAX_COST_RATIO ** (1 + min(failed_searches, 3))

    def _decide_next(self, best: Trial, improved: bool) -> None:
        phase = self._phase
        noisy = self._plant.noisy
        if self._improver.in_pi2_search:
            phase.stalled = _PATIENCE  # when PI² gives up, there is nothing more to wait for
            return
        if self.settings.using == "pi2":
            self.state["finished"] = True
            return
        if phase.search_next:
            phase.searches += 1
            phase.stalled = 0
            phase.search_next = False
            # A mission's stops keep their times, so only a better model could improve on it.
            is_exact = not (noisy or self._plant.drift.is_approximate)
            self.state["finished"] = self._planner.is_long and best.met and is_exact
            return
        promising = best.met or noisy
        phase.stalled = 0 if improved and promising else phase.stalled + 1
        # Where the plant follows the plan, a second look would see what the first did.
        uncertain = noisy or self._improver.mismatched or self._plant.drift.is_approximate
        if phase.stalled >= (_PATIENCE if promising and uncertain else 1):
            wanted = self.settings.searches
            if best.met:
                wanted = min(wanted, 2 if self._first_search_may_mislead() else 1)
            phase.search_next = phase.searches < wanted
            self.state["finished"] = not phase.search_next

    def _first_search_may_mislead(self) -> bool:
        # Its routes raced under rough guesses of the margins, the drift, or what a route costs.
        guessed = self._plant.noisy or self._plant.drift.is_approximate
        own_models = not all(robot.invertible for robot in self.problem.robots)
        return guessed or own_models or self._planner.may_jump_walls

    def _search(self, trials: Trials) -> Array:
        """Find routes in the fitted model, race the close ones, and return their episodes."""
        poll("searching routes")
        plant = trials.plant
        best = trials.best
        effort = 0 if best.met else self._phase.searches
        tightening = Tightening.initial(trials.model, plant, self.settings.tracking_gain)
        if plant.noisy and not best.met and self.settings.tracking_gain is None:
            tightening = tightening.with_gain(GAIN_STEP**effort, self.problem.dt)
        elif plant.noisy:
            tightening = dataclasses.replace(best.tightening, residual=None)
        approximate = plant.drift.is_approximate
        budget = Budget(routes=self.settings.routes * (1 + effort), effort=effort, thorough=True)
        routes = trials.planner.search(trials.conditions(tightening), budget, trials.random)
        law = law_for(trials)
        found: list[Trial] = []
        for rank, merit in enumerate(routes.merit[:_RACED_ROUTES]):
            behind = merit > routes.merit[0] + (_MERIT_DOUBT * abs(merit) if approximate else 0)
            hopeless = any(trial.met for trial in found) or merit > 2 * routes.merit[0]
            if found and behind and hopeless:
                break
            found.append(correct(trials, law, routes[[rank]], tightening, best, "route"))
        return np.stack([trial.states for trial in found], axis=2)

"""The default method. docs/method.md explains it."""

from __future__ import annotations

import dataclasses

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.guide.episodes import Batch
from stl_pi2.guide.policy import Policy
from stl_pi2.learning import allowances
from stl_pi2.learning.drift import fit_drift, observe
from stl_pi2.learning.learner import SHOWN_SAMPLES, Learner, Progress, Setup
from stl_pi2.learning.plan_policy import policy_for
from stl_pi2.learning.trials import ATTEMPTS, NOISY_EPISODES, Allowance, Trial, Trials
from stl_pi2.learning.weights import softmax_weights
from stl_pi2.planning.drift import Drift
from stl_pi2.planning.model import DEAR, Model
from stl_pi2.planning.newton import assess
from stl_pi2.planning.objective import Objective, resample
from stl_pi2.planning.search import retime, search_routes, sketch_routes

_PROBED_ROUTES, _PROBE_EPISODES = 6, 8
_RACED_ROUTES = 3
_EXPLORATION_KNOTS = 11
_PATIENCE = 2
_GAIN_FACTORS = (1.8, 1 / 1.8)


class AutoLearner(Learner):
    """Iteration 0 probes the plant. Each later one searches for routes, or improves the best."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._model = self._first_model = Model(self.problem, setup.funnels)
        self._samples = self.settings.samples or 24
        self._drift: Drift | None = None  # the fit to the state's observations, once made
        self.state |= {
            "best": None,
            "observations": np.zeros((2 * len(self.problem.start), 0)),
            "noise": 0.0,
            "searches": 0,
            "search_next": True,
            "stalled": 0,
            "gain_turn": 0,
        }

    @property
    def _best(self) -> Trial:
        return Trial.from_state(self.problem, self.state["best"])

    @property
    def policy(self) -> Policy:
        return self._best.policy

    def _episodes_per_iteration(self) -> int:
        verifying = NOISY_EPISODES if self.state["noise"] else 1
        tried = _RACED_ROUTES if self.state["search_next"] else 1
        return self._samples + 1 + tried * ATTEMPTS * verifying

    def _iterate(self, random: np.random.Generator) -> Progress:
        state = self.state
        if state["iteration"] == 0:
            best, samples = self._probe(random)
        else:
            before = self._best
            self._model = self._first_model.expecting(self._expected_cost(before))
            trials = self._trials(random)
            searching = state["search_next"]
            found, samples = (self._search if searching else self._improve)(trials, before, random)
            best = before
            for trial in found:
                best = trial if trial.beats(best) else best
            tolerance = 2e-3 if self.settings.tolerance is None else self.settings.tolerance
            self._decide_next(best, searching, best.beats(before, tolerance))
        state["best"] = best.to_state()
        return Progress(
            *(state["iteration"], state["episodes"], best.cost, best.robustness, best.update),
            *(best.policy, best.states, best.inputs, samples[..., :SHOWN_SAMPLES]),
        )

    def _expected_cost(self, best: Trial) -> float:
        """After a failed search, allow for a route that costs far more than any so far."""
        if best.robustness >= self.problem.min_robustness:
            return best.cost
        failed_searches = self.state["searches"] - (not self.state["search_next"])
        return self._first_model.cost_scale * DEAR ** (1 + min(failed_searches, 3))

    def _decide_next(self, best: Trial, searched: bool, improved: bool) -> None:
        state = self.state
        state["searches"] += searched
        state["stalled"] = 0 if improved and (best.met or state["noise"]) else state["stalled"] + 1
        state["stalled"] *= not searched
        state["search_next"] = False
        if state["stalled"] >= (_PATIENCE if best.met or state["noise"] else 1):
            # The first routes raced under rough guesses of such a drift, and of noise's margins.
            guessed = bool(state["noise"] or self._refit(None).bumps)
            wanted = 1 + guessed if best.met else self.settings.searches
            state["search_next"] = state["searches"] < min(wanted, self.settings.searches)
            state["finished"] = not state["search_next"]

    def _trials(self, random: np.random.Generator) -> Trials:
        state = self.state
        # The task comes before the user's funnels: after two failed searches their bounds go.
        bounded = state["searches"] < 2 or (state["searches"] == 2 and not state["search_next"])
        return Trials(
            self.setup, self._model, self._run, self._refit, bool(state["noise"]), bounded, random
        )

    def _observe(self, batch: Batch) -> None:
        table = observe(self.problem, self.state["observations"], batch.states, batch.inputs)
        self.state["observations"], self._drift = table, None

    def _refit(self, batch: Batch | None) -> Drift:
        if batch is not None:
            self._observe(batch)
        if self._drift is None:
            self._drift = fit_drift(self.problem, self.state["observations"], self.state["noise"])
        return self._drift

    def _first_allowance(self) -> Allowance:
        """Guess the margin from the spread that tracking leaves under this noise."""
        problem, model, noise = self.problem, self._model, self.state["noise"]
        gain = self.settings.tracking_gain
        if gain is None:
            gain = min(0.3 / problem.dt, (80 if noise else 40) / problem.horizon)
        spread = noise * np.sqrt(problem.dt / (2 * max(gain, 0.5 / problem.horizon)))
        margins = min(4 * spread / model.scales.units.length, 0.03) * model.literal_scales
        spare = np.minimum(gain * spread / model.scales.speed, 0.2) * np.ones_like(
            problem.input_limits
        )
        return Allowance(gain, margins, spare)

    def _explore(
        self, policy: Policy, count: int, size: float, random: np.random.Generator
    ) -> tuple[Array, Batch]:
        """Run episodes with smooth random changes to the feedforward, and learn the drift."""
        problem = self.problem
        spread = size * np.array(self.settings.exploration) * self._model.typical_inputs
        knots = random.standard_normal((len(spread), count, _EXPLORATION_KNOTS))
        offsets = resample(knots * spread[:, None, None], problem.steps).transpose(2, 0, 1)
        batch = self._run(policy, count, offsets, count)
        self._observe(batch)
        return offsets, batch

    def _probe(self, random: np.random.Generator) -> tuple[Trial, Array]:
        """Follow sketches of several routes loosely, to see the drift where it may matter."""
        model, problem, allowance = self._model, self.problem, self._first_allowance()
        conditions = allowance.conditions(model, Drift.none(problem), bounded=True)
        _, sketches, _ = sketch_routes(model, conditions, _PROBED_ROUTES, 0, random)
        objective = Objective(model, conditions, problem.steps)
        plans = assess(objective, resample(sketches, problem.grid.samples), 100.0)
        gains = [min(allowance.gain, pull / problem.horizon) for pull in (8, 4)]
        policies = [
            policy_for(self.setup, plans[[route]], allowance.margins, gains[route % 2])
            for route in range(_PROBED_ROUTES)
        ]
        samples = [self._explore(p, _PROBE_EPISODES, 15, random)[1].states for p in policies]
        pair = self._run(policies[0], 2, None, 2)
        if not np.array_equal(pair.states[..., 0], pair.states[..., 1], equal_nan=True):
            self.state["noise"] = max(allowances.noise_level(model, pair), 1e-30)
        first = Trial.of(policies[0], plans.needed[:, 0], self._first_allowance(), "sketch", pair)
        if self.state["noise"]:
            first = dataclasses.replace(first, success=0.0)  # two episodes verify nothing
        return first, np.concatenate([states[..., :2] for states in samples], axis=2)

    def _search(
        self, trials: Trials, best: Trial, random: np.random.Generator
    ) -> tuple[list[Trial], Array]:
        """Find routes in the fitted model, and race the close ones on the plant."""
        effort = 0 if best.met else self.state["searches"]
        allowance = self._first_allowance()
        if trials.noisy and not best.met and self.settings.tracking_gain is None:
            allowance = self._with_gain(allowance, _GAIN_FACTORS[0] ** effort)
        elif trials.noisy:
            allowance = dataclasses.replace(best.allowance, residual=None)
        drift = self._refit(None)
        conditions = allowance.conditions(self._model, drift, trials.bounded)
        count = self.settings.routes * (1 + effort)
        routes = search_routes(self._model, conditions, count, effort, random)
        found: list[Trial] = []
        for route, merit in enumerate(routes.merit[:_RACED_ROUTES]):
            behind = merit > routes.merit[0] + (0.05 if drift.bumps else 0) * abs(merit)
            if (
                found
                and behind
                and (any(trial.met for trial in found) or merit > 2 * routes.merit[0])
            ):
                break
            found.append(trials.attempt(routes[[route]], allowance, best.policy, "route"))
        return found, np.stack([trial.states for trial in found], axis=2)

    def _improve(
        self, trials: Trials, best: Trial, random: np.random.Generator
    ) -> tuple[list[Trial], Array]:
        """Take a PI² step around the best policy, and refine where it leads."""
        state, model, settings = self.state, self._model, self.settings
        offsets, batch = self._explore(best.policy, self._samples, 0.5 ** state["stalled"], random)
        # An exact penalty: it has slope at the boundary, more than any usual multiplier.
        price = 30 * model.cost_scale / model.literal_scales.min(initial=np.inf)
        with np.errstate(all="ignore"):
            shortfall = np.maximum(self.problem.min_robustness - batch.robustness, 0)
            costs = batch.cost + price * shortfall
        weights = softmax_weights(costs, settings.percentile, settings.sharpness)
        found = []
        # Unrefined, the step would ignore the user's bounds, and under noise cost many episodes.
        if not trials.noisy and not (model.bounds and trials.bounded):
            feedforward = best.policy.feedforward + offsets @ weights
            policy = dataclasses.replace(best.policy, feedforward=feedforward)
            found.append(
                Trial.of(policy, best.needed, best.allowance, "pi2", trials.verify(policy))
            )

        drift = self._refit(None)
        allowance = trials.with_residual(best.allowance, drift, batch)
        tunes_gain = trials.noisy and settings.tracking_gain is None
        if tunes_gain:
            allowance = self._with_gain(allowance, _GAIN_FACTORS[state["gain_turn"] % 2])
        mean = np.nan_to_num(batch.states, posinf=0, neginf=0) @ weights
        mean[0] = self.problem.start
        starts = np.stack([best.policy.reference.T, mean.T], axis=1)
        conditions = allowance.conditions(model, drift, trials.bounded)
        start = retime(model, conditions, starts, best.needed, random)
        found.append(trials.attempt(start, allowance, best.policy, "refined"))
        state["gain_turn"] += tunes_gain and not found[-1].beats(best)
        return found, batch.states

    def _with_gain(self, allowance: Allowance, factor: float) -> Allowance:
        """Deviations shrink, and feedback grows, with the square root of the gain."""
        gain = min(allowance.gain * factor, 0.9 / self.problem.dt)
        change = np.sqrt(gain / allowance.gain)
        spare = np.minimum(allowance.spare * change, 0.2)
        return Allowance(gain, allowance.margins / change, spare, allowance.residual)

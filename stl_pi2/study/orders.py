"""One run of a study: what a worker is sent, and what it sends back. Both are plain data."""

from __future__ import annotations

import base64
import dataclasses
import hashlib
import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stl_pi2 import __version__
from stl_pi2.arrays import Array
from stl_pi2.errors import RunFault, StlPi2Error
from stl_pi2.guide.adaptation import AdaptationRule, adapt_funnels
from stl_pi2.guide.episodes import Batch, Request
from stl_pi2.guide.policy import Policy
from stl_pi2.job import Job, run_job
from stl_pi2.learning.learner import Progress
from stl_pi2.results.run import Run, as_first_released
from stl_pi2.scenario.loading import Scenario, parse_scenario
from stl_pi2.simulation.simulator import Simulator

Outcome = dict[str, Any]  # has "error" if the run failed
FIRST_RELEASE = "0.1.0"  # its journals name no version


@dataclass(frozen=True)
class Order:
    """`scenario` is the file's text, since a worker may share no disk with the client.

    `detailed` asks for the trajectory and funnels, and `sampled` for the scores of the
    exploring episodes of those iterations.
    """

    scenario: str
    seed: int = 0
    method: str = "auto"
    engine: str = "auto"
    adapt_from: int = 0
    detailed: bool = False
    sampled: tuple[int, ...] = ()
    version: str = __version__
    attachments: dict[str, str] = field(default_factory=dict, compare=False)  # a map, in base64

    @classmethod
    def of(cls, scenario: Scenario, **options: Any) -> Order:
        files = scenario.attachments.items()
        encoded = {name: base64.b64encode(content).decode() for name, content in files}
        return cls(scenario.text, attachments=encoded, **options)

    def load(self) -> Scenario:
        files = {name: base64.b64decode(text) for name, text in self.attachments.items()}
        return parse_scenario(self.scenario, attachments=files)

    def as_json(self) -> str:
        return json.dumps(dataclasses.asdict(self))

    @property
    def key(self) -> str:
        """Names the run in a journal, whichever release reads it."""
        return self._digest()

    @property
    def first_release_key(self) -> str:
        """Release 0.1.0 had its version in the key."""
        return self._digest(scenario=as_first_released(self.scenario), version=FIRST_RELEASE)

    def _digest(self, **changes: str) -> str:
        # The scenario's text has the digest of the attachments.
        names = "scenario", "seed", "method", "engine", "adapt_from", "detailed", "sampled"
        fields = {name: getattr(self, name) for name in names} | changes
        return hashlib.sha256(json.dumps(fields).encode()).hexdigest()[:24]


def failure(error: BaseException) -> Outcome:
    kind = "" if isinstance(error, StlPi2Error) else f"{type(error).__name__}: "
    return {"error": kind + " ".join(str(error).split())[:500]}


def carry_out(order_json: str) -> Outcome:
    """Run an order. Whatever goes wrong is the outcome, so that the study goes on."""
    try:
        fields = json.loads(order_json)
        if fields["version"] != __version__:
            raise RunFault(f"the worker has stl_pi2 {__version__}, not {fields['version']}")
        return _learn(Order(**fields))
    except Exception as error:
        return failure(error)


class _Watcher:
    """Stands between the learner and the simulator, and knows which iteration is under way."""

    def __init__(self, order: Order, simulator: Simulator) -> None:
        self._order, self._simulator, self._iteration = order, simulator, 0
        self.engine = simulator.engine
        self.samples: list[list[float]] = []  # iteration, cost, robustness

    def run(self, request: Request) -> Batch:
        batch = self._simulator.run(request)
        if request.offsets is not None and self._iteration in self._order.sampled:
            scores = zip(batch.cost.tolist(), batch.robustness.tolist(), strict=True)
            self.samples += [[self._iteration, *pair] for pair in scores]
        return batch

    def adapt(self, policy: Policy, states: Array, rule: AdaptationRule) -> Policy:
        waiting = self._iteration < self._order.adapt_from
        return policy if waiting else adapt_funnels(policy, states, rule)

    def observe(self, progress: Progress) -> None:
        self._iteration = progress.iteration + 1


def _learn(order: Order) -> Outcome:
    scenario = order.load()
    watcher = _Watcher(order, Simulator(scenario.problem, scenario.plant, order.engine))
    run = run_job(Job(scenario, order.method, order.seed), watcher, watcher.adapt, watcher.observe)
    outcome: Outcome = run.summary() | {
        "penalised_cost": _penalised_cost(run),
        "iterations": run.history[-1].iteration,
        "history": [[row.iteration, row.episodes, row.cost, row.robustness] for row in run.history],
        "samples": watcher.samples,
    }
    if order.detailed:
        outcome["detail"] = {
            "first_states": run.first.states.tolist(),
            "first_lower": _lower_edges(run.first_policy),
            "states": run.verdict.states.tolist(),
            "lower": _lower_edges(run.policy),
        }
        if scenario.problem.task_reads_inputs:
            inputs = {"first_inputs": run.first.inputs, "inputs": run.verdict.inputs}
            outcome["detail"] |= {name: values.tolist() for name, values in inputs.items()}
    return outcome


def _penalised_cost(run: Run) -> float:
    """Return the paper's J of the last iteration's episode, at the final penalty weight."""
    last, settings = run.history[-1], run.scenario.settings
    shortfall = np.maximum(run.scenario.problem.min_robustness - last.robustness, 0)
    with np.errstate(all="ignore"):
        penalised = last.cost + settings.penalty_end * shortfall**settings.penalty_power
    return np.inf if np.isnan(penalised) else float(penalised)


def _lower_edges(policy: Policy) -> list[list[float]]:
    return np.where(policy.funnels.active, policy.funnels.lower, np.nan).tolist()

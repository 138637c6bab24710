"""All that a checkpoint holds. Its fields are part of the run folder's format."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from typing import Any

from stl_pi2.learning.learner import Progress
from stl_pi2.results.run import Record


@dataclass
class Ledger:
    identity: dict[str, Any]  # what a resumed job must share with this one
    learner: dict[str, Any] | None = None  # its state after the last whole iteration
    history: list[list[Any]] = field(default_factory=list)
    seconds: float = 0.0
    first: dict[str, Any] | None = None  # iteration 0: its policy, states and inputs
    cheapest: dict[str, Any] | None = None  # of iterations that met the task: policy and cost

    @classmethod
    def restored(cls, checkpoint: dict[str, Any]) -> Ledger:
        return cls(**{key: value for key, value in checkpoint.items() if key != "format"})

    @property
    def records(self) -> list[Record]:
        return [Record(*row) for row in self.history]

    def note(self, progress: Progress) -> None:
        self.history.append([getattr(progress, part.name) for part in dataclasses.fields(Record)])
        if progress.iteration == 0:
            episode = {"states": progress.trajectory, "inputs": progress.inputs}
            self.first = {"policy": progress.policy.to_arrays()} | episode
        met = progress.robustness >= progress.policy.problem.min_robustness
        if met and (self.cheapest is None or progress.cost <= self.cheapest["cost"]):
            self.cheapest = {"policy": progress.policy.to_arrays(), "cost": progress.cost}

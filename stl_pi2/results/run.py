"""A finished run, and how its folder is written and read."""

from __future__ import annotations

import contextlib
import csv
import dataclasses
import functools
import json
import logging
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from stl_pi2.errors import InputError
from stl_pi2.guide.episodes import USER_PLANT
from stl_pi2.guide.policy import Policy
from stl_pi2.planning.planner import why_not
from stl_pi2.results import formats
from stl_pi2.results.verdict import Statistics, Verdict
from stl_pi2.scenario.loading import Scenario, load_scenario, parse_scenario
from stl_pi2.scenario.safety import Breach

FORMAT = 1
RESULT, CHECKPOINT, SCENARIO = "result.json", "checkpoint.npz", "scenario.yaml"
POLICY, FIRST_POLICY = "policy.npz", "first_policy.npz"
TRAJECTORY, FIRST_TRAJECTORY = "trajectory.csv", "first_trajectory.csv"
HISTORY, REPORT = "history.csv", "report.html"
READINGS = "readings.csv"  # of a driven episode: what its task read of the surroundings
# result.json comes first, so that a folder stops counting as finished before it is emptied.
OUTPUTS = (RESULT, CHECKPOINT, POLICY, FIRST_POLICY, TRAJECTORY, FIRST_TRAJECTORY, HISTORY, REPORT)
DRIVEN = "driven"  # the folder of the policy's episode over cmd_vel, after learning in the nodes
_CLOSED_WORLD = (
    "That is with nothing sensed, nobody about, and no signal changing; `stl-pi2 replay` "
    "drives among what the plant holds.\n"
)
_MAY_HAVE_MISSED = (
    "No deadline is out of reach by itself and no two clauses plainly conflict, so the search may "
    "have missed a way: try another --seed or more learning.routes, or loosen the weakest clause."
)
_PENALTY_HINT = (
    "The published penalty is flat at the margin. Try --set learning.penalty_power=1 "
    "--set learning.penalty_end=200, or the default method.\n"
)


@dataclass(frozen=True)
class Record:
    """One row of history.csv: the policy that the run held after an iteration."""

    iteration: int
    episodes: int
    cost: float
    robustness: float
    update: str


@dataclass(frozen=True, eq=False)
class Run:
    """`first_policy` and `first` are iteration 0, for the pictures of before and after."""

    scenario: Scenario
    policy: Policy
    verdict: Verdict
    first_policy: Policy
    first: Verdict
    history: list[Record]
    method: str
    engine: str
    seed: int
    episodes: int
    seconds: float
    folder: Path | None = None
    robot_episodes: int = 0  # of `episodes`, those driven over cmd_vel
    cut_short: str = ""  # what ended it early; it can then be resumed
    # What the learner saw of the plant's drift, as in its checkpoint. The Driver plans with it.
    observed: dict[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def satisfied(self) -> bool:
        return self.verdict.satisfied

    @property
    def cost(self) -> float:
        return self.verdict.cost

    @property
    def robustness(self) -> float:
        return self.verdict.robustness

    @functools.cached_property
    def advice(self) -> str:
        """What to do next if no plan was found that meets the task, or else nothing."""
        verdict = self.verdict
        is_met = verdict.robustness >= verdict.min_robustness and not verdict.breaches
        if is_met or self.cut_short or not np.isfinite(verdict.states).all():
            return ""
        if cause := why_not(self.scenario.problem):
            return f"Change the task, since {cause}."
        return "" if self.method == "paper" else _MAY_HAVE_MISSED  # the paper has no search

    def __str__(self) -> str:
        saved = f" Saved in {self.folder}. Open {self.folder / REPORT}" if self.folder else ""
        cut = f"Cut short by {self.cut_short}; --resume continues.\n" if self.cut_short else ""
        published = self.method == "paper" and self.scenario.settings.penalty_power != 1
        hint = _PENALTY_HINT if published and not (self.satisfied or self.cut_short) else ""
        if self.scenario.problem.surroundings:
            hint += _CLOSED_WORLD
        advice = f"{self.advice}\n" if self.advice else ""
        return (
            f"{self.verdict}\n{advice}{hint}{cut}{self.episodes} episodes in {self.seconds:.1f} s "
            f"(method {self.method}, engine {self.engine}, seed {self.seed}).{saved}"
        )

    def summary(self) -> dict[str, Any]:
        """Return the content of result.json."""
        return (
            verdict_summary(self.verdict)
            | {
                key: getattr(self, key)
                for key in ("episodes", "robot_episodes", "seconds", "method", "engine", "seed")
            }
            | {"scenario": self.scenario.name, "cut_short": self.cut_short or False}
            | {"stepping": self.scenario.problem.stepping}
            | ({"advice": self.advice} if self.advice else {})
        )

    def files(self) -> dict[str, bytes | str]:
        """Return the content of the data files; result.json and the report come on top."""
        problem = self.scenario.problem
        columns = [field.name for field in dataclasses.fields(Record)]
        return {
            **self.scenario.attachments,
            SCENARIO: self.scenario.text,
            POLICY: formats.npz_bytes(self.policy.to_arrays()),
            FIRST_POLICY: formats.npz_bytes(self.first_policy.to_arrays()),
            TRAJECTORY: formats.trajectory_text(problem, self.verdict.states, self.verdict.inputs),
            FIRST_TRAJECTORY: formats.trajectory_text(
                problem, self.first.states, self.first.inputs
            ),
            HISTORY: formats.csv_text(columns, map(dataclasses.astuple, self.history)),
        }


def verdict_summary(verdict: Verdict) -> dict[str, Any]:
    summary = {
        "format": FORMAT,
        "satisfied": verdict.satisfied,
        "cost": verdict.cost,
        "robustness": verdict.robustness,
        "min_robustness": verdict.min_robustness,
        "clauses": [dataclasses.asdict(margin) for margin in verdict.clauses],
        "between_samples": [dataclasses.asdict(breach) for breach in verdict.breaches],
    }
    if verdict.step_fault:
        summary["step_fault"] = verdict.step_fault
    if verdict.cut_windows:
        summary["cut_windows"] = list(verdict.cut_windows)
    if verdict.statistics is not None:
        summary |= dataclasses.asdict(verdict.statistics)
        summary["verification_episodes"] = summary.pop("episodes")
    return summary


@contextlib.contextmanager
def reading(path: Path) -> Iterator[Path]:
    """Turn any failure to understand a run's file into one message."""
    try:
        yield path
    except NewerFormat:
        raise
    except (
        *(OSError, EOFError, ValueError, LookupError, TypeError, RuntimeError, AttributeError),
        *(zipfile.BadZipFile, zlib.error, csv.Error),
    ) as error:
        detail = str(error).partition("\n")[0] if path.exists() else "it is missing"
        raise InputError(f"{path.parent}: the run is damaged: {path.name}: {detail}") from None


class NewerFormat(InputError):
    """A run folder from a later release."""


def check_format(data: dict[str, Any], path: Path) -> None:
    if data["format"] > FORMAT:
        raise NewerFormat(
            f"{path.parent}: the run has format {data['format']}, from a newer stl_pi2; "
            f"this release reads format {FORMAT}"
        )


def load_run(path: str | PathLike[str]) -> Run:
    """Open a finished run's folder."""
    folder = Path(path)
    if not folder.is_dir():
        raise InputError(f"{folder}: no such run folder")
    if not (folder / RESULT).exists():
        if (folder / CHECKPOINT).exists():
            raise InputError(f"{folder}: the run has no {RESULT}; finish it with learn --resume")
        raise InputError(f"{folder}: not a run folder, or a damaged one: it has no {RESULT}")
    with reading(folder / RESULT) as file:
        result = json.loads(file.read_text(encoding="utf-8"))
        check_format(result, file)
    if result.get("driven"):
        raise InputError(f"{folder}: holds one driven episode and no policy; name a learnt run")
    with reading(folder / RESULT):
        facts = {key: result[key] for key in ("method", "engine", "seed", "episodes", "seconds")}
        name, statistics = str(result["scenario"]), _statistics(result)
        facts["robot_episodes"] = result["robot_episodes"]
        breaches = tuple(Breach(**breach) for breach in result.get("between_samples", ()))
        facts["cut_short"] = str(result.get("cut_short") or "")
    with reading(folder / SCENARIO) as file:
        scenario = dataclasses.replace(load_scenario(file), name=name)
        if "stepping" not in result:
            scenario = stepped_by_euler(scenario)
    if "between_samples" not in result:
        scenario = _as_first_judged(scenario, folder)
    problem = scenario.problem

    def policy(name: str) -> Policy:
        with reading(folder / name) as file:
            return Policy.from_arrays(problem, formats.read_npz(file))

    def verdict(name: str, statistics: Statistics | None = None) -> Verdict:
        with reading(folder / name) as file:
            found = Verdict.of(problem, *formats.read_trajectory(file, problem), statistics)
        return dataclasses.replace(found, noiseless=facts["engine"] != USER_PLANT)

    with reading(folder / HISTORY) as file:
        rows = list(csv.reader(file.read_text(encoding="utf-8").splitlines()))[1:]
        history = [Record(int(k), int(n), float(c), float(r), how) for k, n, c, r, how in rows]
    last = verdict(TRAJECTORY, statistics)
    last = dataclasses.replace(last, step_fault=str(result.get("step_fault", "")))
    if breaches:  # a robot's odometry has more instants than trajectory.csv
        last = dataclasses.replace(last, breaches=breaches)
    return Run(
        scenario,
        policy(POLICY),
        last,
        policy(FIRST_POLICY),
        verdict(FIRST_TRAJECTORY),
        history,
        folder=folder,
        observed=_observed_in(folder),
        **facts,
    )


def observed_by(learner_state: dict[str, Any] | None) -> dict[str, Any]:
    state = learner_state or {}
    return {key: state[key] for key in ("observations", "noise", "response") if key in state}


def _observed_in(folder: Path) -> dict[str, Any]:
    """A run opens without its checkpoint too."""
    with contextlib.suppress(InputError), reading(folder / CHECKPOINT) as file:
        return observed_by(formats.unpack(file)["learner"])
    return {}


def stepped_by_euler(scenario: Scenario) -> Scenario:
    """Return a scenario as releases 0.1 and 0.2 ran it. They record no `stepping`."""
    if scenario.problem.stepping == "euler":
        return scenario
    euler = parse_scenario(scenario.text, "run", {"stepping": "euler"}, scenario.attachments)
    return dataclasses.replace(euler, name=scenario.name)


def as_first_released(scenario_text: str) -> str:
    """Release 0.1 judged the samples alone unasked, so its examples lacked the line for that."""
    return scenario_text.replace("\nbetween_samples: false\n", "\n")


def _as_first_judged(scenario: Scenario, folder: Path) -> Scenario:
    """Release 0.1 judged the samples alone. Its verdicts stand, with a warning where it matters."""
    with reading(folder / TRAJECTORY) as file:
        found = Verdict.of(scenario.problem, *formats.read_trajectory(file, scenario.problem))
    if not found.breaches:
        return scenario
    logging.getLogger("stl_pi2").warning(
        "%s was learnt and judged on its samples alone. Between them, %s; learn it again",
        folder,
        found.breaches[0],
    )
    problem = dataclasses.replace(scenario.problem, between_samples=False)
    return dataclasses.replace(scenario, problem=problem)


def _statistics(result: dict[str, Any]) -> Statistics | None:
    if "success_rate" not in result:
        return None
    low, high = result["success_interval"]
    return Statistics(
        int(result["verification_episodes"]),
        float(result["success_rate"]),
        (float(low), float(high)),
        float(result["mean_cost"]),
        float(result["min_robustness_seen"]),
    )

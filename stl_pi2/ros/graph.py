"""Which nodes run, with which parameters. The launch files and the commands both start this."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from stl_pi2.driving.allowance import ALLOWANCE, checked_allowance
from stl_pi2.errors import InputError
from stl_pi2.job import Job
from stl_pi2.results.folder import RunFolder, as_begun, default_folder
from stl_pi2.results.run import load_run
from stl_pi2.scenario.assignments import parse_assignments, rewired
from stl_pi2.scenario.loading import Scenario, load_scenario

EXECUTABLE = "stl-pi2-node"
GOAL_TOLERANCES = {"xy_goal_tolerance": "METRES", "yaw_goal_tolerance": "RADIANS"}  # as in Nav2


@dataclass(frozen=True)
class Graph:
    """Parameters by node name. The run ends when `lead` does, with its exit status."""

    scenario: Scenario
    nodes: dict[str, dict[str, Any]]
    lead: str


@dataclass(frozen=True)
class Options:
    """`watch` slows the run to a pace that a person can follow; `stay` keeps it up afterwards."""

    assignments: Sequence[str] = ()
    out: Path | None = None
    resume: bool = False
    overwrite: bool = False
    watch: bool = False
    stay: bool = False
    finish_late: bool = False
    start_here: bool = False
    tracking: str = "plan"
    allowance: float = ALLOWANCE
    time_limit: float | None = None
    stop_when_met: bool = False
    began: float | None = None  # the monotonic time from which the limit counts, if not the node's


def learning_graph(source: str, method: str, engine: str, seed: int, options: Options) -> Graph:
    """Learn against the simulator node, and then drive the policy on it."""
    scenario = load_scenario(source, parse_assignments(options.assignments))
    Job(
        scenario, method, seed, None, options.resume, options.overwrite, options.time_limit
    )  # checks
    if options.resume:
        begun = as_begun(scenario, options.out or default_folder(scenario.name, resume=True))
        if begun is not scenario:
            scenario = begun
            assignments = (*options.assignments, "stepping=euler")
            options = dataclasses.replace(options, assignments=assignments)
    shared = {"scenario": source} | _assignments(options)
    learner = {"method": method, "seed": seed, "stop_when_met": options.stop_when_met}
    learner |= _lead(scenario.name, options)
    if options.time_limit is not None and options.time_limit < math.inf:
        learner |= {"time_limit": options.time_limit, "began": options.began or 0.0}
    nodes = {
        "simulator": shared | {"engine": engine, "real_time_factor": float(options.watch)},
        "guide_controller": shared | {"lockstep": True},
        "funnel_adapter": shared,
        "learner": shared | learner,
    }
    return Graph(scenario, nodes, "learner")


def driving_graph(run: str, learn: bool, episodes: int, options: Options) -> Graph:
    """Drive a saved policy on outside robots: once, or until it has learnt to meet its margin."""
    scenario = rewired(load_run(run).scenario, parse_assignments(options.assignments))
    if options.resume and not learn:
        raise InputError("--resume continues learning on a robot, so it needs --learn")
    if options.out and options.out.resolve() == Path(run).resolve():
        raise InputError(f"{run}: holds the policy to drive; choose another --out")
    if episodes < 2:
        raise InputError(f"learning on a robot takes at least 2 episodes, not {episodes}")
    shared = {"run": run} | _assignments(options)
    lead = _lead(f"{scenario.name}-{'robot' if learn else 'driven'}", options)
    driving = {"finish_late": options.finish_late, "start_here": options.start_here}
    if not learn:
        controller = shared | lead | driving | {"tracking": options.tracking}
        controller["allowance"] = checked_allowance(options.allowance)
        return Graph(scenario, {"guide_controller": controller}, "guide_controller")
    if any(driving.values()) or (options.tracking, options.allowance) != ("plan", ALLOWANCE):
        raise InputError(
            "--finish-late, --start-here, --allowance and --tracking funnels are for one "
            "episode, without --learn"
        )
    own = [robot for robot in scenario.problem.robots if not robot.invertible]
    if own and scenario.wiring.reset == "drive":
        raise InputError(
            f"{own[0].name} cannot be driven back to its start, since the model {own[0].kind} may "
            f"not run backwards; --learn needs --set ros.reset=trigger and a service that resets it"
        )
    learner = shared | lead | {"episodes": episodes}
    nodes = {"guide_controller": shared, "funnel_adapter": shared, "learner": learner}
    return Graph(scenario, nodes, "learner")


def serving_graph(
    source: str, simulate: bool, tolerances: dict[str, float], options: Options
) -> Graph:
    """Serve a site: on outside robots, or on the simulator node in real time."""
    scenario = load_scenario(source, parse_assignments(options.assignments))
    for name, value in tolerances.items():
        if not 0 < value < math.inf:
            raise InputError(f"the {name} must be a number above 0, not {value}")
    shared = {"scenario": source} | _assignments(options)
    nodes = {"server": shared | tolerances | {"out": str(records_folder(scenario, options.out))}}
    if simulate:
        clock = {"real_time": True, "publish_clock": scenario.wiring.use_sim_time}
        nodes["simulator"] = shared | clock
    return Graph(scenario, nodes, "server")


def records_folder(scenario: Scenario, out: Path | None) -> Path:
    """Make the folder for a server's jobs, and refuse one that has the jobs of another."""
    out = out or default_folder(f"{scenario.name}-served")
    if any(out.glob("job-*")):
        raise InputError(f"{out}: holds the records of jobs already; choose another --out")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out}: cannot hold the records: {error.strerror}") from None
    return out


def _assignments(options: Options) -> dict[str, Any]:
    return {"set": list(options.assignments)} if options.assignments else {}


def _lead(name: str, options: Options) -> dict[str, Any]:
    out = options.out or default_folder(name, options.resume)
    if out.exists() and not options.overwrite:
        with RunFolder.claim(out, options.resume):  # refuses before any node starts
            pass
    flags = {key: getattr(options, key) for key in ("resume", "overwrite", "watch", "stay")}
    return {"out": str(out)} | flags


def parameter_file(parameters: dict[str, Any]) -> str:
    """Return the YAML that gives a node these parameters."""
    return yaml.dump({"/**": {"ros__parameters": parameters}}, Dumper=_Quoting)


class _Quoting(yaml.SafeDumper):
    """ROS would read an unquoted `y` or `1e3` as a flag or a number."""


_Quoting.add_representer(
    str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, style='"')
)

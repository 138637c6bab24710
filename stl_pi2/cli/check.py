"""stl-pi2 check"""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import logging
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from stl_pi2.cli import options
from stl_pi2.cli.main import MET
from stl_pi2.drawing.walls import Walls
from stl_pi2.errors import InputError
from stl_pi2.logic.formula import Always, Until, Windowed, clauses, look_ahead, walk
from stl_pi2.logic.hopeless import hopeless_untils
from stl_pi2.logic.terms import ZERO
from stl_pi2.scenario.assignments import parse_assignments
from stl_pi2.scenario.environment import Environment
from stl_pi2.scenario.loading import Scenario, load_scenario
from stl_pi2.scenario.maps.occupancy import OccupancyMap
from stl_pi2.scenario.problem import Cost, Problem
from stl_pi2.scenario.robots import MODELS, Robot
from stl_pi2.scenario.safety import safety_clauses
from stl_pi2.scenario.sections import start_margins

_ANY_START = -1e9  # a required robustness that no start falls short of
_MOST_TIMES = 6  # of a timetable, that are printed


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw the scene with axes, as .png, .pdf or .svg"
    )


def run(arguments: argparse.Namespace) -> int:
    try:
        scenario = options.scenario_from(arguments)
    except InputError:
        if arguments.plot is not None:
            _plot_despite_a_mistake(arguments)
        raise
    problem = scenario.problem
    print(f"{scenario.name}: {problem.horizon:g} s in {problem.steps} steps of {problem.dt:g} s")
    for robot in problem.robots:
        print(f"  {robot.name}: {_describe_robot(robot)}")
    if problem.map is not None:
        print(f"Map: {_describe_map(problem.map)}")
    if problem.surroundings:
        print("Known only while driving:")
        for line in _describe_surroundings(problem, scenario.plant.environment):
            print(f"  {line}")
    print(f"Task: each of these with robustness at least {problem.min_robustness:g}")
    for clause in clauses(problem.open_task):
        print(f"  {clause}")
    if safety_clauses(problem) and not problem.between_samples:
        print("  judged at the samples alone")
    print(f"Cost: {_describe(problem.cost)}")
    for doubt in _doubts(problem):
        logging.getLogger("stl_pi2").warning("%s", doubt)
    if arguments.plot is not None:
        _plot(scenario, arguments.plot)
    return MET


def _plot(scenario: Scenario, path: Path) -> None:
    from stl_pi2.drawing.plots import save_scene  # Matplotlib is slow to load

    save_scene(scenario, path)
    print(f"The scene is drawn in {path}.")


def _plot_despite_a_mistake(arguments: argparse.Namespace) -> None:
    """A start or a goal in a wall is refused, and the picture is what shows where to move it."""
    given = parse_assignments(arguments.set) | {"min_robustness": _ANY_START}
    without_task = {"task": "true", "predicates": {}, "funnels": {}, "cost": {}}
    for overrides in (given, given | without_task):
        with contextlib.suppress(InputError):
            return _plot(load_scenario(arguments.scenario, overrides), arguments.plot)


def _describe_robot(robot: Robot) -> str:
    if robot.model in MODELS:
        parts = [f"{robot.kind} from {list(robot.start)}"]
        defaults = {field.name: field.default for field in dataclasses.fields(robot)}
        for key in (*robot.limit_keys, *robot.option_keys):
            if (value := getattr(robot, key)) != defaults[key]:
                parts.append(f"{key} {value if isinstance(value, str) else format(value, 'g')}")
    else:
        start = (f"{key} = {x:g}" for key, x in zip(robot.state_keys, robot.start, strict=True))
        parts = [f"{robot.kind} from {', '.join(start)}"]
        for key, (low, high) in zip(robot.input_keys, robot.input_bounds, strict=True):
            parts.append(f"input {key} in [{low:g}, {high:g}]")
    if robot.radius:
        parts.append(f"radius {robot.radius:g}")
    if robot.footprint:
        length, width = np.ptp(robot.footprint.corners, axis=0)
        parts.append(f"footprint {length:g} × {width:g}")
    return ", ".join(parts)


def _describe_map(floor: OccupancyMap) -> str:
    (rows, columns), corners = floor.cells.shape, Walls(floor).corners
    (left, bottom), (right, top) = corners.min(axis=0).round(2), corners.max(axis=0).round(2)
    return (
        f"{columns} × {rows} cells of {floor.resolution:g} m; the free ones are within "
        f"x = {left:g} to {right:g} and y = {bottom:g} to {top:g}"
    )


def _describe_surroundings(problem: Problem, environment: Environment) -> Iterator[str]:
    """Yield each sensed region, tracked region and signal, and what the plant has for it."""
    known, lidar = problem.surroundings, environment.lidar
    for name in known.sensed:
        yield (
            f"{name}: sensed; the plant has {', '.join(environment.obstacles) or 'no obstacle'}, "
            f"and a lidar of {lidar.beams} beams over {math.degrees(lidar.field_of_view):.0f}° "
            f"at {lidar.rate:g} Hz, with range {lidar.range:g} m and noise {lidar.noise:g} m"
        )
    for name, radius in known.tracked.items():
        people = "nobody"
        if crowd := environment.tracks.get(name):
            count = len(crowd.walks)
            people = (
                f"{count} {'person' if count == 1 else 'people'} from "
                f"{crowd.spans.min():g} to {crowd.spans.max():g} s"
            )
        yield f"{name}: tracked discs of radius {radius:g}; the plant has {people}"
    for name, first in known.signals.items():
        changes = "never changes it"
        if (timetable := environment.signals.get(name)) and len(times := timetable.times[1:]):
            changes = f"sets it at {', '.join(f'{time:g}' for time in times[:_MOST_TIMES])} s"
            changes += f" and {len(times) - _MOST_TIMES} more times" * (len(times) > _MOST_TIMES)
        start = str(first).lower() if isinstance(first, bool) else f"{first:g}"
        yield f"{name}: a signal, at first {start}; the plant {changes}"


def _doubts(problem: Problem) -> Iterator[str]:
    """Yield what is valid, but unlikely to be meant."""
    ahead = look_ahead(problem.task)
    if ahead > problem.horizon * (1 + 1e-9):
        yield f"the task looks {ahead:g} s ahead, past the horizon; its windows are cut there"
    windows = (node for node in walk(problem.task) if isinstance(node, Windowed | Until))
    for interval in dict.fromkeys(node.interval for node in windows):
        first, last = problem.grid.window(interval)
        if first > last:
            yield f"the interval {interval} holds no sample"
    yield from _unjudged_ends(problem)
    yield from hopeless_untils(problem.task)
    points = [robot for robot in problem.robots if not robot.circumscribed_radius]
    for robot in points:
        if problem.map is not None and robot.position:
            yield f"'{robot.name}' has no radius, so only its centre is kept off the walls"
        if robot.position and len(points) < len(problem.robots):
            yield f"'{robot.name}' has no radius, so no clause is added to keep it off the others"
    for clause, most in start_margins(problem):
        if not most >= problem.min_robustness:
            yield f"the task cannot be met: the start leaves '{clause}' a robustness of {most:.4g}"


def _unjudged_ends(problem: Problem) -> Iterator[str]:
    """A safety clause is judged from one sample to another, which may be less than was written."""
    for safety in safety_clauses(problem) if problem.between_samples else ():
        if isinstance(clause := safety.clause, Always) and clause.operand is safety.condition:
            first, last = safety.first * problem.dt, safety.last * problem.dt
            written = clause.interval.start, min(clause.interval.end, problem.horizon)
            if not np.allclose(written, (first, last), rtol=0, atol=1e-6 * problem.dt):
                yield f"'{clause}' is judged only from {first:g} to {last:g} s, its outer samples"


def _describe(cost: Cost) -> str:
    parts = [f"{cost.energy:g} × energy"] if cost.energy else []
    if cost.settling is not None:
        parts.append(f"{cost.settling_weight:g} × the time from which {cost.settling} holds")
    if cost.running is not ZERO:
        parts.append(f"a running cost of {', '.join(sorted(cost.running.variables)) or 'time'}")
    reward = f" − {cost.robustness:g} × robustness" if cost.robustness else ""
    return (" + ".join(parts) + reward).strip() or "none"

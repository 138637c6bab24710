"""What is really round the robots, as `plant` gives it. It reaches them only by their sensors."""

from __future__ import annotations

import bisect
import logging
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from stl_pi2 import limits
from stl_pi2.errors import suggest
from stl_pi2.logic.printing import Function
from stl_pi2.scenario.crowds import Crowd, read_crowd_file, read_walks
from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.expressions import check_name
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.regions import Region, read_region
from stl_pi2.scenario.surroundings import is_perceived

ENVIRONMENT_KEYS = ("obstacles", "tracks", "lidar", "signals")
_SLACK = 1e-6  # of a step
_FULL_CIRCLE = 6.3  # rad: 2π, as people round it


@dataclass(frozen=True)
class LidarSettings:
    beams: int = 360
    field_of_view: float = math.tau  # rad, centred on the heading
    range: float = 10.0  # m
    noise: float = 0.0  # m: the standard deviation of a range
    rate: float = 10.0  # Hz, of scans and of tracks


@dataclass(frozen=True)
class Timetable:
    """A signal has each of `values` from its time on. Each time is that of a sample."""

    times: tuple[float, ...]
    values: tuple[bool | float, ...]  # the first is the scenario's, from -inf on

    def at(self, time: float) -> bool | float:
        return self.values[bisect.bisect_right(self.times, time + 1e-9) - 1]


@dataclass(frozen=True)
class Environment:
    """The obstacles are the truth of every sensed region, and `tracks` of the tracked ones."""

    obstacles: Mapping[str, Region] = field(default_factory=dict, hash=False)
    tracks: Mapping[str, Crowd] = field(default_factory=dict, hash=False)
    lidar: LidarSettings = LidarSettings()
    signals: Mapping[str, Timetable] = field(default_factory=dict, hash=False)
    files: Mapping[str, bytes] = field(
        default_factory=dict, hash=False
    )  # of tracks, for a run folder

    def __bool__(self) -> bool:
        return bool(self.obstacles or self.tracks or self.signals)


def read_environment(
    fields: Mapping[str, Entry],
    problem: Problem,
    folders: Sequence[Path],
    attached: Mapping[str, bytes],
) -> Environment:
    """Read its keys of `plant`. The entry of each file is renamed to its copy in `files`."""
    known = problem.surroundings
    named = {key: fields[key].named() if key in fields else {} for key in ENVIRONMENT_KEYS}
    for key in ("obstacles", "lidar"):
        if named[key] and not known.sensed:
            raise fields[key].error(
                "nothing takes scans; wire one, as in ros.robots.NAME.scan, or add a region "
                "such as clutter: {sensed: {}}"
            )
    _check_names(named["tracks"], known.tracked, "tracked region", "regions: {NAME: {tracked: {}}}")
    _check_names(named["signals"], known.signals, "signal", "signals: {NAME: false}")
    obstacles = {name: _read_obstacle(name, e, problem) for name, e in named["obstacles"].items()}
    tracks = {}
    files = {}
    for name, entry in named["tracks"].items():
        if isinstance(entry.content, str) and not entry.is_empty:
            tracks[name] = read_crowd_file(entry, folders, attached)
            entry.content, content = tracks[name].file()
            files[entry.content] = content
        else:
            tracks[name] = read_walks(entry)
        if not tracks[name].present(0.0, problem.horizon):
            absent = f"nobody is there from 0 to {problem.horizon:g} s; times count from the start"
            logging.getLogger("stl_pi2").warning("warning: %s", entry.error(absent))
    signals = {
        name: _read_timetable(entry, known.signals[name], problem.dt)
        for name, entry in named["signals"].items()
    }
    lidar = _read_lidar(fields["lidar"]) if "lidar" in fields else LidarSettings()
    return Environment(obstacles, tracks, lidar, signals, files)


def _check_names(
    entries: Mapping[str, Entry], known: Collection[str], kind: str, form: str
) -> None:
    for name, entry in entries.items():
        if name not in known:
            hint = suggest(name, known) if known else f"; declare it first, as in {form}"
            raise entry.error(f"unknown {kind} '{name[:60]}'{hint}")


def _read_obstacle(name: str, entry: Entry, problem: Problem) -> Region:
    check_name(name, entry)
    if is_perceived(entry):
        raise entry.error("an obstacle is a circle, a box, a polygon or a sphere")
    region = read_region(entry)
    for robot in problem.robots:
        if robot.position:
            gap = Function([robot.clearance(region.gap)], problem.state_names)
            if gap(problem.start, time=0.0)[0] < 0:
                raise entry.error(f"'{robot.name}' starts in this obstacle")
    return region


def _read_lidar(entry: Entry) -> LidarSettings:
    def field_of_view(item: Entry) -> float:
        if (angle := item.number(above=0)) > _FULL_CIRCLE:
            raise item.error(f"is in radians, up to 6.28; {angle:g}° is {math.radians(angle):.3g}")
        return min(angle, math.tau)

    readers: dict[str, Callable] = {
        "beams": lambda item: item.integer(least=2, most=limits.BEAMS),
        "field_of_view": field_of_view,
        "range": lambda item: item.number(above=0),
        "noise": lambda item: item.number(least=0),
        "rate": lambda item: item.number(above=0),
    }
    fields = entry.fields((), readers)
    return LidarSettings(**{key: readers[key](item) for key, item in fields.items()})


def _read_timetable(entry: Entry, first: bool | float, dt: float) -> Timetable:
    """Read [time, value] rows. A change counts from the first sample at or after its time."""
    rows = entry.content
    if not isinstance(rows, list) or not all(isinstance(row.content, list) for row in rows):
        example = "true" if isinstance(first, bool) else "0.5"
        raise entry.error(f"expected a list of [time, value], such as [[10, {example}]]")
    samples = [-math.inf]
    values = [first]
    for row in rows:
        time, value = row.items(2)
        samples.append(math.ceil(time.number(least=0) / dt - _SLACK))
        if samples[-1] <= samples[-2]:
            raise row.error(f"must come after the change before it, by a step of {dt:g} s or more")
        values.append(value.flag() if isinstance(first, bool) else value.number())
    return Timetable(tuple(dt * sample for sample in samples), tuple(values))

"""A timetable: who is where when. It gives the conditions that this pins, and a first guess."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array, along
from stl_pi2.planning.missions.ordering import RouteSearch, teams_of
from stl_pi2.planning.missions.reading import Hold, NoMission, within
from stl_pi2.planning.missions.rounds import Outcome, Rounds, Visit
from stl_pi2.planning.missions.site import Site
from stl_pi2.planning.missions.terrain import Spot, Way
from stl_pi2.planning.missions.timing import Timing, timed

_KEEPING_RIGHT = 0.1  # of the room that a robot has, so that two never meet exactly head on


@dataclass(frozen=True)
class Timetable:
    """The visits begin on samples. `late` is the seconds by which they miss their windows."""

    site: Site
    visits: list[Visit]
    late: float

    def holds(self, end: float) -> list[Hold]:
        """Return the task as plain stretches, of which none begins after the time `end`."""
        holds = list(self.site.mission.rules)
        problem = self.site.problem
        for stop, begins, dwell, _ in self.visits:
            if stop.errand is None:  # no slope of the rates would keep a robot at a station
                there = within(problem, problem.robots[stop.robot], stop.entry, stop.track.leeway)
                holds.append(Hold(there, begins, begins + dwell))
            else:
                holds += [Hold(part, begins, begins + last) for part, _, last in stop.errand.holds]
                if stop.errand.guard is not None:
                    holds.append(Hold(stop.errand.guard, 0.0, begins))
        return [hold for hold in holds if hold.first <= end]

    def sketch(self, steps: int) -> Array:
        """Return states (states, steps + 1) at the problem's own step, that follow the ways."""
        problem = self.site.problem
        times = problem.dt * np.arange(steps + 1)
        parts = []
        for index, robot in enumerate(problem.robots):
            path = self._path(index, times)
            if robot.invertible:
                states = robot.follow(path, problem.dt, False)
            else:
                states = self.site.terrain(index).cruise.follow(path, problem.dt)
            for which, store in enumerate(self.site.stores(index)):
                states[:, store.row] = store.state(np.interp(times, *self.levels(index, which)))
            parts.append(states.T)
        return np.concatenate(parts)

    def at_lowest(self, time: float) -> Array:
        """Return the start, with each store at the lowest that it gets from a time on."""
        problem = self.site.problem
        state = problem.start.copy()
        for robot, rows in enumerate(problem.state_slices):
            for which, store in enumerate(self.site.stores(robot)):
                times, levels = self.levels(robot, which)
                lowest = levels[times >= time].min(initial=np.interp(time, times, levels))
                state[rows.start + store.row] = store.state(lowest)
        return state

    def levels(self, robot: int, which: int) -> tuple[Array, Array]:
        """Return times, and a store's level at each. The first guess is on the safe side."""
        store = self.site.stores(robot)[which]
        terrain = self.site.terrain(robot)
        here = self.site.starts[robot]
        marks = [(0.0, store.start)]
        for source, departs, (stop, begins, dwell, _) in self._legs(robot):
            level = marks[-1][1]
            if source != stop.entry:
                length = terrain.taut_way(source, stop.entry).length
                level -= store.used(source, stop.entry, length, begins - departs)
                departs = begins
                marks.append((begins, level))
            stay = max(begins + dwell - departs, 0.0)
            if stop.store == which:
                level = store.after(stop.entry, level, stay)
            else:
                level -= stay * store.drain_at(stop.exit)
            marks.append((departs + stay, level))
            here = stop.exit
        time, level = marks[-1]
        if all(visit.stop.duty is None or not _recurs_after(visit) for visit in self._lasts()):
            idle = max(self.site.problem.horizon - time, 0.0)
            marks.append((time + idle, level - idle * store.drain_at(here)))
        times, levels = np.array(marks).T
        return times, levels

    def _lasts(self) -> list[Visit]:
        return list({visit.stop.duty: visit for visit in self.visits}.values())

    def _legs(self, robot: int) -> Iterator[tuple[Spot, float, Visit]]:
        """Yield each of a robot's visits, with where it comes from and when it may leave there."""
        here = self.site.starts[robot]
        departs = 0.0
        for visit in self.visits:
            if visit.stop.robot == robot:
                yield here, departs, visit
                here = visit.stop.exit
                departs = max(departs, visit.begins + visit.dwell)

    def _path(self, robot: int, times: Array) -> Array:
        terrain = self.site.terrain(robot)
        moments = [np.zeros(1)]
        points = [np.array([self.site.starts[robot]])]
        for source, departs, (stop, begins, dwell, _) in self._legs(robot):
            if departs > times[-1]:
                break
            if source != stop.entry:
                way = terrain.taut_way(source, stop.entry)
                moments.append(departs + _passing_times(way, max(begins - departs, 1e-9)))
                points.append(way.corners)
            moments += [begins + stop.track.times, np.array([begins + dwell])]
            points += [stop.track.points, stop.track.points[-1:]]
        rising = np.maximum.accumulate(np.concatenate(moments))
        path = np.stack([np.interp(times, rising, axis) for axis in np.vstack(points).T], axis=1)
        if len(self.site.starts) > 1:
            moves = np.gradient(path, axis=0)
            right = moves[:, ::-1] * [1, -1] / np.maximum(np.hypot(*moves.T), 1e-12)[:, None]
            room = np.clip(terrain.room(path), 0, terrain.roadmap.spacing)
            path[1:] += (_KEEPING_RIGHT * np.minimum(room, along(path))[:, None] * right)[1:]
        return path


def _recurs_after(visit: Visit) -> bool:
    return visit.stop.duty is not None and visit.begins < visit.stop.duty.until - 1e-6


def _passing_times(way: Way, seconds: float) -> Array:
    """Return when each corner is passed, at one speed wherever the limits allow it."""
    lengths = way.lengths
    speed = way.length / seconds
    for _ in np.unique(way.limits):
        slow = way.limits < speed
        left = seconds - (lengths / way.limits)[slow].sum()
        if left > 0 and not slow.all():
            speed = lengths[~slow].sum() / left
    passed = np.append(0.0, (lengths / np.minimum(way.limits, speed)).cumsum())
    return passed * (seconds / passed[-1])


def plan_timetable(
    site: Site,
    until: float = math.inf,
    in_hand: float = 0.0,
    seed: int = 0,
    patience: float = 1.0,
) -> Timetable:
    """Return the best timetable that is found, at least up to the time `until`.

    It is `in_hand` seconds early for its deadlines where that is cheap. Raises NoMission.
    """
    if not all(choice.options for choice in site.choices):
        raise NoMission
    rounds = Rounds(site, in_hand)
    visits: list[Visit] = []
    late = 0.0
    for team, choices in teams_of(site):
        outcomes = RouteSearch(rounds, team, choices, seed, patience).outcomes(until)
        timings = [_best_timing(site, team, outcome, in_hand) for outcome in outcomes]
        best = min(timings, key=lambda timing: (timing.late, timing.energy))
        visits += _on_samples(best.visits, site.problem.dt)
        late += best.late
    return Timetable(site, visits, late)


def _best_timing(site: Site, team: list[int], outcome: Outcome, in_hand: float) -> Timing:
    """Spread the visits over the time at hand, unless a store would then not last."""
    best = timed(site, outcome.visits, in_hand, outcome.is_complete)
    # At a slower pace, the visit before the last may be late enough to end a recurring duty.
    while outcome.is_complete and best.visits and (last := best.visits[-1]).stop.recurs:
        fewer = timed(site, best.visits[:-1], in_hand, is_complete=True)
        if last.after < 0 or (fewer.late, fewer.energy) > (best.late, best.energy):
            break
        best = fewer
    table = Timetable(site, best.visits, best.late)
    stores = [(robot, which) for robot in team for which in range(len(site.stores(robot)))]
    if all(table.levels(*store)[1].min() >= 0 for store in stores):
        return best
    kept = timed(site, outcome.visits, in_hand, outcome.is_complete, kept=True)
    return kept._replace(late=kept.late + outcome.short)


def _on_samples(visits: list[Visit], dt: float) -> list[Visit]:
    """Rounding all times alike keeps each bound on a difference that is a whole number of steps."""
    return [visit._replace(begins=math.floor(visit.begins / dt + 0.49) * dt) for visit in visits]

"""Plays out rounds: each robot goes round its list of stops at one pace, until nothing is owed.

A stop that is owed once drops out when it is done, so a tour is a list that is gone round once.
The robot passes by what is not owed as yet, what can wait for another round, and a station if its
store will last to the next one. So a short list stands for a mission of any length.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

from stl_pi2.planning.missions.site import Duty, Site, Stop
from stl_pi2.planning.missions.stores import Store
from stl_pi2.planning.missions.terrain import Spot

Routes = dict[int, list[Stop]]  # by robot
_Paces = dict[Duty | None, float]

_ROADMAP_EXCESS = 1.02  # the length of a way on the roadmap, over that of a taut one
_IN_HAND_PRICE = 0.05  # of being late by as much, for each second in hand that is lacking
_HURRIES = 50  # paces to choose from, so that the legs at each can be kept
_ROUNDING = 1e-9


class Visit(NamedTuple):
    """A stop as it is made. Times are in seconds from the start."""

    stop: Stop
    begins: float
    dwell: float
    after: int = -1  # the index of the visit from which the window counts, if not from the start


class Outcome(NamedTuple):
    short: float  # s, in all, by which stores run out too soon
    pressed: float  # the same, and the lateness, with a small price on time in hand that is lacking
    hurry: float  # Σ length · (its pace − the usual one), in m
    visits: list[Visit]
    is_complete: bool  # whether all that is owed was played out


class Rounds:
    """`in_hand` is the seconds by which to be early for a deadline, and to outlast a store."""

    def __init__(self, site: Site, in_hand: float = 0.0) -> None:
        self.site = site
        self.in_hand = in_hand
        self.leg = functools.cache(self._leg)
        self.seconds = functools.cache(self._seconds)
        self.used = functools.cache(self._used)

    def _leg(self, robot: int, source: Spot, target: Spot) -> tuple[float, float]:
        """Return a leg's length and its least seconds."""
        if source == target:
            return 0.0, 0.0
        terrain = self.site.terrain(robot)
        way = terrain.way(source, target)
        length = way.length / _ROADMAP_EXCESS
        return length, way.least_seconds / _ROADMAP_EXCESS + terrain.cruise.overhead

    def _seconds(self, robot: int, source: Spot, target: Spot, pace: float) -> float:
        """`pace` is a share of the robot's top speed."""
        length, least = self.leg(robot, source, target)
        return max(least, length / (pace * self.site.terrain(robot).cruise.top_speed))

    def _used(self, robot: int, store: int, source: Spot, target: Spot, pace: float) -> float:
        length, _ = self.leg(robot, source, target)
        seconds = self.seconds(robot, source, target, pace)
        return self.site.stores(robot)[store].used(source, target, length, seconds)

    def play(self, routes: Routes, pace: float, most: float, bound: float = math.inf) -> Outcome:
        """Stop after `most` visits, or as soon as the robots are more `pressed` than `bound`."""
        play = _Play(self, routes, pace)
        waiting: list[_Rover] = []
        rovers = list(play.rovers)
        while rovers and len(play.visits) < most and play.pressed <= bound:
            rover = rovers[0] if len(rovers) == 1 else min(rovers, key=lambda one: one.clock)
            if not play.advance(rover):
                rovers.remove(rover)
                waiting.append(rover)
            elif waiting and play.visits[-1].stop.duty and play.visits[-1].stop.duty.then:
                rovers += waiting
                waiting.clear()
        play.end(is_complete=not rovers)
        return Outcome(play.short, play.pressed, play.hurry, play.visits, not rovers)


class _Rover:
    """One robot on its round."""

    def __init__(self, rounds: Rounds, robot: int, route: list[Stop], pace: float) -> None:
        self.robot = robot
        self.route = route
        self.next = 0
        self.clock = 0.0
        self.here = rounds.site.starts[robot]
        self.latest: Visit | None = None
        self.stores = rounds.site.stores(robot)
        self.levels = [store.start for store in self.stores]
        self.paces = _hurried(rounds, robot, route, pace) if self.stores else {}
        self.lap = 0.0  # s, if it goes round more than once
        if any(stop.recurs for stop in route):
            for before, stop in zip([route[-1], *route], route, strict=False):
                self.lap += rounds.seconds(robot, before.exit, stop.entry, pace) + stop.dwell


def _hurried(rounds: Rounds, robot: int, route: list[Stop], pace: float) -> _Paces:
    """Return a faster pace for the first stops, as far as their deadlines need one.

    If all legs went at that pace, a store would run down for nothing.
    """
    here = rounds.site.starts[robot]
    top_speed = rounds.site.terrain(robot).cruise.top_speed
    moving = 0.0
    staying = 0.0
    needed = {}
    for stop in route:
        if stop.duty and stop.duty.is_first and stop.duty not in needed:
            length, least = rounds.leg(robot, here, stop.entry)
            moving += length / top_speed
            staying += least - length / top_speed
            left = min(stop.duty.closes, stop.duty.latest) - staying - rounds.in_hand
            needed[stop.duty] = moving / max(left, moving, _ROUNDING)
            staying += stop.dwell
            here = stop.exit
    paces: _Paces = {}
    for duty in reversed(needed):
        pace = paces[duty] = max(pace, math.ceil(needed[duty] * _HURRIES) / _HURRIES)
    return paces


class _Play:
    def __init__(self, rounds: Rounds, routes: Routes, pace: float) -> None:
        self._rounds = rounds
        self._pace = pace
        self._horizon = rounds.site.problem.horizon
        self.rovers = [_Rover(rounds, robot, route, pace) for robot, route in routes.items()]
        duties = [stop.duty for route in routes.values() for stop in route if stop.duty]
        # Each with its window, and the visit that the window counts from.
        self._owed = {d: (d.opens, min(d.closes, d.latest), -1) for d in duties if d.is_first}
        self._guarding = [duty for duty in duties if duty.barred]
        self._done: set[Duty] = set()
        self._berths: dict[int, tuple[int, float]] = {}  # who was last at each, and until when
        self.visits: list[Visit] = []
        self.short = 0.0
        self.hurry = 0.0
        self.pressed = 0.0

    def advance(self, rover: _Rover) -> bool:
        """Make the robot's next stop, if it has one."""
        route = rover.route
        passed = -1
        for index in range(rover.next, rover.next + len(route)):
            stop = route[index % len(route)]
            if stop.duty is None:
                if self._refill(rover, index % len(route)):
                    return True
            elif stop.duty in self._owed and not (self._guarding and self._is_barred(stop.duty)):
                if not (rover.lap and self._can_wait(rover, stop)):
                    self._visit(rover, index % len(route))
                    return True
                if passed < 0 or stop.recurs > route[passed].recurs:
                    passed = index % len(route)
        if passed >= 0:
            self._visit(rover, passed)
        return passed >= 0

    def end(self, is_complete: bool) -> None:
        """Charge what is overdue and still not done, and the wait for the horizon."""
        now = min(rover.clock for rover in self.rovers) if self.rovers else 0.0
        for _, closes, _ in self._owed.values():
            self._miss(self._horizon if is_complete else now - closes)
        for rover in self.rovers if is_complete else ():
            if not (rover.latest and rover.latest.stop.duty is None):
                self._stand(rover, max(self._horizon - rover.clock, 0.0))

    def _miss(self, seconds: float) -> None:
        if seconds > _ROUNDING:
            self.pressed += seconds

    def _free_at(self, stop: Stop) -> float:
        robot, leaves = self._berths.get(stop.berth, (stop.robot, 0.0))
        is_taken = stop.berth >= 0 and robot != stop.robot
        return leaves + self._rounds.site.handover(stop.robot) if is_taken else 0.0

    def _is_barred(self, duty: Duty) -> bool:
        return any(duty in other.barred and other not in self._done for other in self._guarding)

    def _can_wait(self, rover: _Rover, stop: Stop) -> bool:
        assert stop.duty
        opens, closes, after = self._owed[stop.duty]
        pace = rover.paces.get(stop.duty, self._pace)
        travel = self._rounds.seconds(rover.robot, rover.here, stop.entry, pace)
        arrives = rover.clock + travel
        if opens > arrives:
            return arrives + rover.lap <= closes or opens > arrives + rover.lap
        # A visit is better made now if it is the last, or comes free with another at its place.
        is_served = after >= 0 and rover.latest and self.visits[after].begins >= rover.latest.begins
        is_due = not stop.recurs or not (travel or is_served) or arrives >= stop.duty.until
        return not is_due and arrives + rover.lap + self._rounds.in_hand <= closes

    def _visit(self, rover: _Rover, index: int) -> None:
        stop = rover.route[index]
        duty = stop.duty
        assert duty
        opens, closes, after = self._owed.pop(duty)
        latest = rover.latest
        arrives = self._go(rover, index)
        if latest and latest.stop.entry == latest.stop.exit == stop.entry:
            arrives = latest.begins if latest.begins >= opens else arrives  # one stay serves both
        begins = max(arrives, opens)
        if stop.berth >= 0:
            begins = max(begins, self._free_at(stop))
        if after >= 0 and stop.recurs and begins <= self.visits[after].begins:  # it never left
            begins = max(closes - self._rounds.in_hand, begins + self._rounds.site.problem.dt)
        self._miss(begins - closes)
        if self._rounds.in_hand:
            lacking = min(begins, closes) - max(closes - self._rounds.in_hand, opens)
            self.pressed += _IN_HAND_PRICE * max(lacking, 0.0)
        dwell = min(stop.dwell, max(self._horizon - begins, 0.0))
        ends = max(begins + dwell, rover.clock)
        if rover.stores:
            self._stand(rover, ends - rover.clock)
            for store, level, wanted in zip(rover.stores, rover.levels, stop.levels, strict=True):
                self._lack(store, wanted - level)
        rover.clock = ends
        self._berths[stop.berth] = rover.robot, ends
        rover.here = stop.exit
        rover.latest = Visit(stop, begins, dwell, after)
        number = len(self.visits)
        self.visits.append(rover.latest)
        if stop.recurs and begins < duty.until - _ROUNDING:
            self._owed[duty] = 0.0, min(max(begins + duty.period, closes), duty.latest), number
        else:
            self._done.add(duty)
        for later in duty.then:
            window = begins + later.opens, min(begins + later.closes, later.latest), number
            self._owed.setdefault(later, window)
            self._done.discard(later)

    def _go(self, rover: _Rover, index: int) -> float:
        """Take the robot to a stop of its list, and return when it arrives."""
        stop = rover.route[index]
        leg = rover.here, stop.entry, rover.paces.pop(stop.duty, self._pace)
        rover.clock += self._rounds.seconds(rover.robot, *leg)
        if leg[2] > self._pace:
            self.hurry += self._rounds.leg(rover.robot, *leg[:2])[0] * (leg[2] - self._pace)
        for store in range(len(rover.stores)):
            self._take(rover, store, self._rounds.used(rover.robot, store, *leg))
        rover.here = leg[1]
        rover.next = index + 1
        return rover.clock

    def _stand(self, rover: _Rover, seconds: float) -> None:
        for index, store in enumerate(rover.stores):
            self._take(rover, index, seconds * store.drain_at(rover.here))

    def _take(self, rover: _Rover, store: int, amount: float) -> None:
        left = rover.levels[store] - amount
        self._lack(rover.stores[store], -left)
        rover.levels[store] = max(left, 0.0)

    def _lack(self, store: Store, amount: float) -> None:
        if (seconds := amount / store.drain) > _ROUNDING:
            self.short += seconds
            self.pressed += seconds

    def _refill(self, rover: _Rover, index: int) -> bool:
        """Stop at a station, if the store would not last to the next one."""
        stop = rover.route[index]
        store = rover.stores[stop.store]
        is_there = rover.latest and rover.latest.stop.duty is None and rover.here == stop.entry
        if is_there or rover.levels[stop.store] >= self._needed(rover, index, rover.here):
            return False
        arrives = self._go(rover, index)
        begins = rover.clock = max(arrives, self._free_at(stop))
        self._stand(rover, begins - arrives)
        wanted = stop.rounds * self._needed(rover, index, stop.entry) * (1 + 1e-6)
        dwell, level = store.filled(stop.entry, rover.levels[stop.store], wanted)
        if not any(self._is_left(other) for other in rover.route):
            dwell = max(self._horizon - begins, 0.0)
        self._stand(rover, dwell)
        rover.levels[stop.store] = level
        rover.clock += dwell
        self._berths[stop.berth] = rover.robot, rover.clock
        rover.latest = Visit(stop, begins, dwell)
        self.visits.append(rover.latest)
        return True

    def _is_left(self, stop: Stop) -> bool:
        return stop.duty is not None and stop.duty not in self._done

    def _needed(self, rover: _Rover, index: int, here: Spot) -> float:
        """Return the level with which to leave `here`, for the stops that follow a station."""
        rounds = self._rounds
        which = rover.route[index].store
        store = rover.stores[which]
        ahead = rover.route[index + 1 :] + rover.route[: index + 1]
        needed = 0.0
        asked = 0.0  # by a stop on the way
        clock = rover.clock
        for stop in ahead:
            is_station = stop.store == which and (rover.lap or stop is not ahead[-1])
            if is_station and not needed and not any(map(self._is_left, ahead)):
                break
            if is_station or self._is_left(stop):
                pace = rover.paces.get(stop.duty, self._pace)
                arrives = clock + rounds.seconds(rover.robot, here, stop.entry, pace)
                opens = self._owed[stop.duty][0] if stop.duty in self._owed else 0.0
                is_passed_by = rover.lap and opens > arrives + rover.lap
                begins = arrives if is_passed_by else max(arrives, opens)
                clock = max(min(begins + stop.dwell, self._horizon), arrives)
                needed += rounds.used(rover.robot, which, here, stop.entry, pace)
                needed += (clock - arrives) * store.drain_at(stop.exit)
                here = stop.exit
                if stop.levels and not is_passed_by:
                    asked = max(asked, needed + stop.levels[which])
            if is_station:
                return max(asked, needed + rounds.in_hand * store.drain)
        return max(asked, needed + max(self._horizon - clock, 0.0) * store.drain_at(here))

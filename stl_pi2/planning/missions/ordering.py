"""The search for rounds: which robot makes which stops, in what order, and at what pace.

Simulated annealing with the moves of vehicle routing shortens the rounds, with a price on being
late. The pace is then slowed until they are only just in time, and the search goes on a little
below that pace, for as long as it finds rounds that keep it.
"""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Iterator

import numpy as np

from stl_pi2.planning.missions.rounds import Outcome, Rounds, Routes
from stl_pi2.planning.missions.site import Choice, Site, Stop
from stl_pi2.stopping import poll

_PACES = (0.75 ** np.arange(16)).tolist()  # shares of the top speed
_HALVINGS = 6  # of the step between two of them
_SQUEEZE = 0.97  # of the slowest pace that is in time so far
_MOST_SEARCHES = 4
_TRIES_PER_PAIR = 30  # of stops
_MOST_TRIES = 60_000
_MOST_RETRIES = 10_000  # once there are rounds that are in time
_HOT = 0.5  # of a mean leg: at first, rounds that are this much longer are often taken
_COLD = 0.01
_LATE_PRICE = 3.0  # times the way that could be gone in that time
_LAPS = 6  # that are played out, until that proves too few


def teams_of(site: Site) -> list[tuple[list[int], list[Choice]]]:
    """Return the groups of robots that share jobs or berths, each with its jobs."""
    choices = site.choices
    labels = np.arange(len(site.starts))
    groups = [[stop for option in choice.options for stop in option] for choice in choices]
    stops = list(itertools.chain(*groups, *map(site.refills, range(len(labels)))))
    for berth in {stop.berth for stop in stops} - {-1}:
        groups.append([stop for stop in stops if stop.berth == berth])
    for group in filter(None, groups):
        own = labels[[stop.robot for stop in group]]
        labels[np.isin(labels, own)] = own.min()
    teams = [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]
    return [
        (team, [c for c in choices if any(o and o[0].robot in team for o in c.options)])
        for team in teams
    ]


class RouteSearch:
    """For one team. `patience` scales the number of tries."""

    def __init__(
        self, rounds: Rounds, team: list[int], choices: list[Choice], seed: int, patience: float
    ) -> None:
        self._rounds = rounds
        self._team = team
        self._choices = [choice for choice in choices if all(choice.options)]
        self._random = random.Random(seed)
        self._choice_of = {s: c for c in self._choices for option in c.options for s in option}
        self._extras = [stop for robot in team for stop in rounds.site.refills(robot)]
        self._extras += [
            way[0] for c in self._choices for way in c.options if len(way) == 1 and way[0].recurs
        ]
        count = sum(max(map(len, choice.options)) for choice in self._choices)
        variety = count + (len(team) > 1) + 2 * bool(self._extras)
        tries = _TRIES_PER_PAIR * len(team) * variety * (variety - 1) + 2 * len(self._choice_of)
        self._tries = round(patience * min(tries, _MOST_TRIES))
        self._most = _LAPS * (count + 2)
        self._speed = min(rounds.site.terrain(robot).cruise.top_speed for robot in team)

    def outcomes(self, until: float) -> Iterator[Outcome]:
        """Yield the rounds that each search ends with, played out at least to the time `until`.

        They may be late. The search goes on while the pace falls, or none have been in time.
        """
        routes = self._first_routes()
        pace = 1.0
        slowest = math.inf  # that was in time
        for _ in range(_MOST_SEARCHES):
            tries = self._tries if slowest == math.inf else min(self._tries, _MOST_RETRIES)
            routes = self._annealed(routes, pace, tries)
            pace = self._best_pace(routes)
            outcome = self._played(routes, pace, until)
            if outcome.pressed and not self._rounds.play(routes, pace, self._most).pressed:
                self._most = len(outcome.visits)  # the trouble comes later than was looked
                pace = self._best_pace(routes)
                outcome = self._played(routes, pace, until)
            yield outcome
            if not self._tries or (slowest < math.inf and (outcome.pressed or pace >= slowest)):
                return
            if not outcome.pressed:
                slowest = pace
                pace *= _SQUEEZE

    def _played(self, routes: Routes, pace: float, until: float) -> Outcome:
        most = self._most
        while True:
            poll()
            outcome = self._rounds.play(routes, pace, most)
            if outcome.is_complete or outcome.visits[-1].begins > until:
                return outcome
            most *= 4

    def _best_pace(self, routes: Routes) -> float:
        """Return the cheapest of the paces that are least late. A store may not last at the top."""
        best = math.inf, math.inf, 1.0

        def consider(pace: float) -> None:
            nonlocal best
            outcome = self._rounds.play(routes, pace, self._most, best[0])
            energy = pace * self._distance(outcome) + outcome.hurry
            best = min(best, (outcome.pressed, energy, pace))

        for pace in _PACES:
            consider(pace)
        factor = _PACES[1]
        for _ in range(_HALVINGS):
            factor = math.sqrt(factor)
            consider(best[2] * factor)
        return best[2]

    def _distance(self, outcome: Outcome) -> float:
        places = dict(enumerate(self._rounds.site.starts))
        distance = 0.0
        for stop, *_ in outcome.visits:
            distance += self._rounds.leg(stop.robot, places[stop.robot], stop.entry)[0]
            places[stop.robot] = stop.exit
        return distance

    def _first_routes(self) -> Routes:
        """The earliest deadline first, each job for the robot that has least to do."""
        routes: Routes = {robot: [] for robot in self._team}

        def deadline(choice: Choice) -> float:
            return min(stop.duty.closes for stop in choice.options[0] if stop.duty)

        for choice in sorted(self._choices, key=deadline):
            for stop in min(choice.options, key=lambda option: len(routes[option[0].robot])):
                routes[stop.robot].append(stop)
        return routes

    def _length(self, routes: Routes) -> float:
        """Return the root of Σ length² over the robots: energy, at an even pace, is its square."""
        leg = self._rounds.leg
        total = 0.0
        for robot, route in routes.items():
            here = self._rounds.site.starts[robot]
            length = 0.0
            for stop in route:
                length += leg(robot, here, stop.entry)[0]
                here = stop.exit
            if self._extras and any(stop.recurs for stop in route):
                for stop in route:
                    if stop.recurs or not (stop.duty and stop.duty.is_first):
                        length += _LAPS * leg(robot, here, stop.entry)[0]
                        here = stop.exit
                length /= _LAPS
            total += length**2
        return math.sqrt(total)

    def _annealed(self, routes: Routes, pace: float, tries: int) -> Routes:
        """A cost is length times pace, as energy is. Most changes are refused by length alone."""
        play = self._rounds.play
        current = play(routes, pace, self._most)
        length = self._length(routes)
        cost = pace * length + current.hurry
        price = _LATE_PRICE * self._speed * (cost / length if length else pace) ** 2
        best = current.pressed, cost, routes
        for count in range(tries if self._choices or self._extras else 0):
            if not count % 256:
                poll()
            tried = self._neighbour(routes)
            total = cost + price * current.pressed
            leg = total / (1 + sum(map(len, routes.values())))
            heat = leg * _HOT * (_COLD / _HOT) ** (count / tries)
            least = pace * self._length(tried)
            if (spare := total + heat * self._random.expovariate(1) - least) < 0:
                continue
            found = play(tried, pace, self._most, spare / price)
            if price * found.pressed + found.hurry <= spare:
                routes = tried
                current = found
                cost = least + found.hurry
                if (current.pressed, cost) < best[:2]:
                    best = current.pressed, cost, routes
        return best[2]

    def _neighbour(self, routes: Routes) -> Routes:
        """Return the routes with one random change."""
        draw = self._random
        routes = {robot: list(route) for robot, route in routes.items()}
        route = routes[draw.choice(self._team)]
        first, last = sorted(int(draw.random() * (len(route) + 1)) for _ in range(2))
        move = draw.random()
        if self._extras and (move < 0.2 or not self._choices):
            self._add_or_drop(routes, route)
        elif move < 0.45 or len(route) < 2:
            self._reassign(routes, draw.choice(self._choices))
            if len(self._team) > 1 and draw.random() < 0.5:
                self._reassign(routes, draw.choice(self._choices))
        elif move < 0.7:  # 2-opt
            route[first:last] = route[first:last][::-1]
        elif move < 0.93:  # Or-opt
            moved = route[first : first + draw.randint(1, 3)]
            del route[first : first + len(moved)]
            place = draw.randint(0, len(route))
            route[place:place] = moved if draw.random() < 0.5 else moved[::-1]
        else:  # begin elsewhere
            route[:] = route[first:] + route[:first]
        return routes

    def _reassign(self, routes: Routes, choice: Choice) -> None:
        for route in routes.values():
            route[:] = [stop for stop in route if self._choice_of.get(stop) is not choice]
        places = dict.fromkeys(routes, 0)
        for stop in self._random.choice(choice.options):
            route = routes[stop.robot]
            place = self._random.randint(places[stop.robot], len(route))
            route.insert(place, stop)
            places[stop.robot] = place + 1

    def _add_or_drop(self, routes: Routes, route: list[Stop]) -> None:
        """A station, or a further visit in each round, may come, go, or take another's place."""
        draw = self._random
        duties = [stop.duty for own in routes.values() for stop in own]
        needless = [
            index
            for index, stop in enumerate(route)
            if stop.duty is None or duties.count(stop.duty) > 1
        ]
        drops = bool(needless) and draw.random() < 0.6
        if drops:
            del route[draw.choice(needless)]
        if not drops or draw.random() < 0.4:
            stop = draw.choice(self._extras)
            routes[stop.robot].insert(draw.randint(0, len(routes[stop.robot])), stop)

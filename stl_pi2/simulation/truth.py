"""The task as the plant's own obstacles, people and signals decide it, whatever was sensed."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.readings import FAR, Source, reading, source_of
from stl_pi2.logic.series import Series
from stl_pi2.logic.terms import Term, constant, fold
from stl_pi2.scenario.crowds import Crowd
from stl_pi2.scenario.environment import Environment
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.surroundings import robustness_of


def true_problem(problem: Problem, environment: Environment) -> Problem:
    """Return the problem with each reading replaced by the truth, to judge an episode by."""
    known = problem.surroundings
    sources: dict[str, Source] = {}
    for name, crowd in environment.tracks.items():
        sources[name] = CrowdGap(name, crowd, known.tracked[name])
    for name, timetable in environment.signals.items():
        values = np.array([robustness_of(value) for value in timetable.values])
        sources[name] = Series(name, np.array(timetable.times), values, held=True)
    with_height = {robot.position[:2]: robot.position for robot in problem.robots}

    def truth(node: Term) -> Term:
        source, arguments = source_of(node), node.args[1:]
        if source.label in sources:
            return reading(sources[source.label], *arguments)
        if source.label in known.sensed and environment.obstacles:
            point = with_height.get(arguments[:2], arguments[:2])
            return fold("min", [region.gap(point) for region in environment.obstacles.values()])
        return source.closed(*arguments)

    return problem.given(truth)


class CrowdGap(Source):
    """The distance from x and y to the nearest person's disc at a time."""

    def __init__(self, label: str, crowd: Crowd, radius: float) -> None:
        self.name = f"crowd:{label}:{radius!r}:{crowd.file()[0]}"
        self.label = label
        self._crowd = crowd
        self._radius = radius

    def __call__(self, *arguments: Array) -> Array:
        x, y, time = arguments
        return self._least(x, y, time, np.zeros(()))

    def bounds(self, *ranges: tuple[Array, Array]) -> tuple[Array, Array]:
        """A distance changes no faster than its ends move. Whoever is there may vanish."""
        (x, across), (y, up), (time, half) = (((a + b) / 2, (b - a) / 2) for a, b in ranges)
        least = self._least(x, y, time, half) - np.hypot(across, up)
        return least, self._least(x, y, time, -half) + np.hypot(across, up)

    def closed(self, *arguments: Term) -> Term:
        return constant(FAR)

    def _least(self, x: Array, y: Array, time: Array, half: Array) -> Array:
        """Return a lower bound on the gap within `half` seconds; if that is negative, an upper."""
        shape = np.broadcast(x, y, time, half).shape
        x, y, time, half = (np.broadcast_to(part, shape).ravel() for part in (x, y, time, half))
        gaps = np.full(len(time), FAR)
        order = np.argsort(time)
        widest = half.max(initial=0.0)
        stretches = np.searchsorted(
            time[order], self._crowd.spans + [-widest - 1e-9, widest + 1e-9]
        )
        for person in np.flatnonzero(stretches[:, 0] < stretches[:, 1]).tolist():
            appears, vanishes = self._crowd.spans[person]
            rows = order[slice(*stretches[person])]
            rows = rows[
                (time[rows] + half[rows] >= appears) & (time[rows] - half[rows] <= vanishes)
            ]
            px, py = self._crowd.places(person, time[rows]).T
            walked = self._crowd.top_speed(person) * half[rows]
            own = np.hypot(x[rows] - px, y[rows] - py) - self._radius - walked
            gaps[rows] = np.minimum(gaps[rows], own)
        return gaps.reshape(shape)

"""What was sensed on a drive: the task's readings to judge it by, and snapshots to draw."""

from __future__ import annotations

import array
import dataclasses
from collections import Counter
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.printing import Function
from stl_pi2.logic.readings import reading, readings_in, resolved, resolved_term, source_of
from stl_pi2.logic.series import Series
from stl_pi2.logic.terms import TIME, Term
from stl_pi2.results import formats
from stl_pi2.scenario.problem import Problem
from stl_pi2.world import World

_MOST_SNAPSHOTS = 300
_MOST_POINTS = 600  # of a snapshot
_SLACK = 1e-6  # of a step


@dataclass(frozen=True, eq=False)
class Snapshot:
    """What a World held at one time."""

    time: float
    points: Array  # (count, 2), of all sensed regions
    tracks: Array  # (count, 5): x, y, their rates, and the radius
    signals: dict[str, bool | float]

    @classmethod
    def of(cls, world: World, time: float) -> Snapshot:
        known = world.problem.surroundings
        points = np.concatenate([np.zeros((0, 2)), *map(world.obstacles, known.sensed)])
        tracks = [np.zeros((0, 5))]
        for name, radius in known.tracked.items():
            positions, velocities = world.tracks(name)
            tracks.append(np.column_stack([positions, velocities, np.full(len(positions), radius)]))
        kept = points[:: len(points) // _MOST_POINTS + 1].copy()
        return cls(time, kept, np.concatenate(tracks), world.signals)


class SensingLog:
    """Takes the readings as the World gives them at each command.

    It keeps them at each sample, and where a gap is least between two. So it grows as the
    trajectory does, whatever the sensors' rates. Snapshots are thinned to a fixed number.
    """

    def __init__(self, world: World, problem: Problem | None = None, origin: float = 0.0) -> None:
        """The `problem` is by default the world's, and its time 0 is the world's `origin`."""
        self._world = world
        self._bound = world.bind(problem or world.problem, origin)
        self._readings = readings_in(predicate.term for predicate in self._bound.predicates)
        self._evaluate = Function(self._readings, self._bound.state_names, self._bound.input_names)
        signals = self._bound.surroundings.signals
        self._is_signal = np.array([source_of(r).label in signals for r in self._readings], bool)
        self._rows = array.array("d")  # each the time and then the readings
        self._samples = 0
        self._last_sample = np.zeros(0)
        self._closest: dict[int, Array] = {}  # since that sample: each gap's row with its least
        self._last: tuple[float, Array] | None = None
        self.snapshots: list[Snapshot] = []
        self._snapshot_period = 0.0

    def record(self, time: float, state: Array, inputs: Array | None = None) -> None:
        """Take the state at a command, in seconds since the task began."""
        dt = self._bound.dt
        inputs = np.zeros(len(self._bound.input_names)) if inputs is None else inputs
        before, earlier = self._last or (time, state)
        while (due := self._samples * dt) <= time + _SLACK * dt:
            share = min((due - before) / (time - before), 1.0) if time > before else 1.0
            self._add_sample(self._row(due, earlier + share * (state - earlier), inputs))
        if time > (self._samples - 1 + _SLACK) * dt:
            self._note_least(self._row(time, state, inputs))
        self._last = time, state
        self._take_snapshot(time)

    def extend_to(self, time: float) -> None:
        """Read on at the last state: the commands end a little before the episode does."""
        if self._last is not None and time > self._last[0]:
            self.record(time, self._last[1])

    def series(self) -> list[Series]:
        """Return each reading's course, under its name in readings.csv."""
        times, *columns = self._table().T
        return [
            Series(label, times, values, bool(held))
            for label, values, held in zip(self._labels(), columns, self._is_signal, strict=True)
        ]

    def problem(self) -> Problem:
        """Return the problem with its readings as they were recorded."""
        recorded: dict[Term, Term] = {}
        for node, series in zip(self._readings, self.series(), strict=True):
            arguments = tuple(resolved_term(part, recorded.__getitem__) for part in node.args)
            recorded[Term(node.op, arguments)] = reading(series, TIME)
        task = resolved(self._bound.task, lambda node: recorded.get(node, node))
        return dataclasses.replace(self._bound, task=task)

    def csv_text(self) -> str:
        return formats.csv_text(["t", *self._labels()], self._table().tolist())

    def __bool__(self) -> bool:
        return bool(self._samples and self._readings)

    def _table(self) -> Array:
        return np.array(self._rows).reshape(-1, 1 + len(self._readings))

    def _labels(self) -> list[str]:
        """A gap is from a point of a robot; a footprint has several, which are numbered."""
        labels = []
        counts: Counter[str] = Counter()
        for node in self._readings:
            label = source_of(node).label
            if label not in self._bound.surroundings.signals:
                robots = [r.name for r in self._bound.robots if node.variables & {*r.state_names}]
                label = f"{'+'.join(robots) or 'point'} to {label}"
            counts[label] += 1
            labels.append(label if counts[label] == 1 else f"{label} {counts[label]}")
        return labels

    def _row(self, time: float, state: Array, inputs: Array) -> Array:
        values = self._evaluate(state, inputs, time=time) if self._readings else np.zeros(0)
        return np.append(time, values)

    def _add_sample(self, row: Array) -> None:
        dips = {
            least[0]: least
            for column, least in self._closest.items()
            if least[column] < min(self._last_sample[column], row[column])
        }
        for kept in (*map(dips.__getitem__, sorted(dips)), row):
            self._rows.extend(kept.tolist())
        self._samples += 1
        self._last_sample = row
        self._closest = {}

    def _note_least(self, row: Array) -> None:
        row[1:][self._is_signal] = self._last_sample[1:][self._is_signal]  # they change at samples
        for column in (1 + np.flatnonzero(~self._is_signal)).tolist():
            if row[column] <= self._closest.get(column, row)[column]:
                self._closest[column] = row

    def _take_snapshot(self, time: float) -> None:
        if self.snapshots and time < self.snapshots[-1].time + self._snapshot_period * (1 - _SLACK):
            return
        self.snapshots.append(Snapshot.of(self._world, time))
        if len(self.snapshots) > _MOST_SNAPSHOTS:
            self.snapshots = self.snapshots[::2]
            self._snapshot_period = (time - self.snapshots[0].time) / (len(self.snapshots) - 1)

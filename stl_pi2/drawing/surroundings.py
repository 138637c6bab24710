"""What a scenario's regions do not show: what was sensed, and what the plant really holds."""

from __future__ import annotations

import bisect
import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.drawing.charts import TIME_AXIS, Chart, Discs, Line, Mark, extent
from stl_pi2.drawing.palette import REAL, SENSED, TRACKED, colour_of
from stl_pi2.drawing.scene import Scene, Zone, scene_of
from stl_pi2.logic.readings import FAR
from stl_pi2.logic.series import Series
from stl_pi2.results.driven import DrivenEpisode
from stl_pi2.results.sensing_log import Snapshot
from stl_pi2.scenario.environment import Environment
from stl_pi2.scenario.problem import Problem

PREDICTION = 1.5  # s for which a track's predicted way is drawn
_MOST_POINTS = 4000  # of all snapshots together
_MOST_WALKS = 200
_DIGITS = 2  # decimals of a metre to which sensed points count as one


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The marks are for a view from above. The `environment` is empty where it is not known."""

    problem: Problem
    environment: Environment = Environment()
    snapshots: Sequence[Snapshot] = ()

    @classmethod
    def of(cls, episode: DrivenEpisode) -> Surroundings:
        snapshots = episode.sensed.snapshots if episode.sensed is not None else []
        return cls(episode.scenario.problem, episode.truth or Environment(), snapshots)

    @cached_property
    def obstacles(self) -> list[Zone]:
        named = self.environment.obstacles.items()
        return [Zone(name, REAL, region, self.problem.horizon) for name, region in named]

    def scene(self) -> Scene:
        """Return the problem's scene, with the real obstacles among its zones."""
        scene = scene_of(self.problem)
        return dataclasses.replace(scene, zones=scene.zones + self.obstacles)

    def overview(self, end: float) -> list[Mark]:
        """Return the ways of real people up to a time, and all that was ever sensed."""
        walks = []
        for crowd in self.environment.tracks.values():
            for person in crowd.present(0.0, end)[:_MOST_WALKS]:
                times = np.unique(crowd.walks[person][:, 0].clip(0.0, end))
                walks.append(crowd.places(person, times))
        marks: list[Mark] = [Line(*_joined(walks), REAL, "people", dashed=True)] if walks else []
        points = _rows([snapshot.points for snapshot in self.snapshots], 2)
        tracked = _rows([snapshot.tracks[:, :2] for snapshot in self.snapshots], 2)
        for places, colour, label in ((points, SENSED, "sensed"), (tracked, TRACKED, "tracked")):
            if len(places):
                places = np.unique(places.round(_DIGITS), axis=0)
                x, y = places[:: len(places) // _MOST_POINTS + 1].T
                marks.append(Discs(x, y, 0.0, colour, label, faint=True))
        return marks

    def snapshot(self, time: float) -> Snapshot | None:
        index = bisect.bisect_right(self.snapshots, time + 1e-9, key=lambda one: one.time)
        return self.snapshots[index - 1] if index else None

    def moment(self, time: float) -> list[Mark]:
        """Return the real people at a time, and what was known then."""
        marks: list[Mark] = []
        for name, crowd in self.environment.tracks.items():
            x, y = np.reshape(list(crowd.at(time).values()), (-1, 2)).T
            marks.append(Discs(x, y, self.problem.surroundings.tracked[name], REAL))
        snapshot = self.snapshot(time)
        return marks if snapshot is None else marks + snapshot_marks(snapshot, time)


def snapshot_marks(snapshot: Snapshot, time: float) -> list[Mark]:
    """Return the sensed points, and each track with the way that is predicted for it."""
    x, y = snapshot.points.T
    marks: list[Mark] = [Discs(x, y, 0.0, SENSED)]
    places, velocities, radii = np.split(snapshot.tracks, [2, 4], axis=1)
    places = places + (time - snapshot.time) * velocities
    for radius in np.unique(radii).tolist():
        x, y = places[radii[:, 0] == radius].T
        marks.append(Discs(x, y, radius, TRACKED))
    ways = np.stack([places, places + PREDICTION * velocities], axis=1)
    return [*marks, Line(*_joined(list(ways)), TRACKED)]


def signals_text(signals: dict[str, bool | float]) -> str:
    return ", ".join(
        f"{name} = {str(value).lower() if isinstance(value, bool) else format(value, '.4g')}"
        for name, value in signals.items()
    )


def signal_charts(problem: Problem, recorded: Sequence[Series], end: float) -> list[Chart]:
    """Return each signal as it was told. A flag is 0 or 1."""
    charts = []
    firsts = problem.surroundings.signals
    for index, series in enumerate(one for one in recorded if one.label in firsts):
        values = series.values
        if isinstance(firsts[series.label], bool):
            values = (values >= FAR).astype(float)
        changes = np.flatnonzero(np.diff(values, prepend=np.nan))
        times = np.append(series.times[changes].repeat(2)[1:], end)
        steps = Line(times, values[changes].repeat(2), colour_of(index))
        charts.append(Chart(series.label, TIME_AXIS, "", [steps], (0, end, *extent([values]))))
    return charts


def _rows(parts: Sequence[Array], width: int) -> Array:
    return np.concatenate([np.zeros((0, width)), *parts])


def _joined(paths: Sequence[Array]) -> tuple[Array, Array]:
    """Return x and y of several paths as one line, with gaps between them."""
    x, y = _rows([part for path in paths for part in (path, np.full((1, 2), np.nan))], 2).T
    return x, y

"""Publishes the picture as markers. Nothing is drawn while nobody looks."""

from __future__ import annotations

import array
import math
import textwrap
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from geometry_msgs.msg import Point
from nav_msgs.msg import OccupancyGrid
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from stl_pi2.arrays import Array
from stl_pi2.drawing.palette import BAD, GOOD, INK, channels
from stl_pi2.drawing.surroundings import Surroundings
from stl_pi2.guide.policy import Policy
from stl_pi2.results.driven import DrivenEpisode
from stl_pi2.results.run import Run
from stl_pi2.ros import messages
from stl_pi2.ros.display.live import Live
from stl_pi2.ros.display.picture import Picture
from stl_pi2.ros.display.shapes import Pen, Shape, walls_shape
from stl_pi2.ros.display.surroundings import plant_shapes
from stl_pi2.ros.display.trace import Trace
from stl_pi2.ros.endpoint import Endpoint
from stl_pi2.scenario.environment import Environment
from stl_pi2.scenario.maps import OccupancyMap
from stl_pi2.scenario.problem import Problem

if TYPE_CHECKING:  # it loads SciPy, which the learner does without
    from stl_pi2.driving.driver import Driver

_KINDS = {
    "strip": Marker.LINE_STRIP,
    "segments": Marker.LINE_LIST,
    "triangles": Marker.TRIANGLE_LIST,
    "points": Marker.POINTS,
    "ball": Marker.SPHERE,
    "text": Marker.TEXT_VIEW_FACING,
}
_MAP_TOPIC = "scenario_map"  # not `map`, which a map_server and its listeners use
_FARTHEST = 1e9  # RViz draws in single precision
_LONGEST_REASON = 50  # characters in a title; the log and the report have it whole
_VIEWER_WAIT = 15.0  # s
_LIVE_SHARE = 0.2  # of the controller's time, at most, goes into drawing


class Display:
    """`markers` has the whole scene in one array, and `live_markers` what moves.

    `funnels` says whether they act in the episodes that are shown.
    """

    def __init__(
        self, endpoint: Endpoint, problem: Problem, scene: bool, live: bool, funnels: bool = True
    ) -> None:
        self._endpoint, self._picture = endpoint, Picture(problem, funnels)
        create = endpoint.node.create_publisher
        self._scene: Any = create(MarkerArray, "markers", messages.LATCHED) if scene else None
        self._live: Any = create(MarkerArray, "live_markers", messages.LATCHED) if live else None
        self._moving, self._next_live = Live(self._picture), 0.0
        self._walls: list[Marker] = []  # made once, since they may have many thousand points
        if scene and (walls := self._picture.scene.walls) is not None:
            create(OccupancyGrid, _MAP_TOPIC, messages.LATCHED).publish(_grid(walls.map))
            self._walls = self._markers([walls_shape(walls)])

    def let_funnels_act(self, act: bool) -> None:
        self._picture.funnels = act

    def await_viewer(self) -> None:
        self._endpoint.log.info(f"waiting up to {_VIEWER_WAIT:g} s for RViz")
        self._endpoint.pause(_VIEWER_WAIT, lambda: _watched(self._scene))

    @np.errstate(all="ignore")
    def show_setting(self, title: str, starts: bool = True) -> None:
        """Draw the regions and the starts, while there is no episode yet."""
        shapes = [
            shape for shape in self._picture.setting(title) if starts or shape.group != "starts"
        ]
        _replace(self._scene, self._walls + self._markers(shapes))

    @np.errstate(all="ignore")
    def show(
        self,
        title: str,
        policy: Policy,
        best: Array,
        samples: Array | None = None,
        *,
        met: bool | None = None,
        trace: Trace | None = None,
    ) -> None:
        """Draw an episode. `met` is for a verdict, and colours the title."""
        colour = {None: INK, True: GOOD, False: BAD}[met]
        shapes = self._picture.setting(title, colour)
        shapes += self._picture.episode(policy, best, samples, trace)
        _replace(self._scene, self._walls + self._markers(shapes))

    def show_verdict(self, episode: DrivenEpisode, run: Run, trace: Trace | None = None) -> None:
        """Say how a drive ended, over the episode that was learnt."""
        title = verdict_title(episode)
        self.show(title, run.policy, run.verdict.states, met=episode.satisfied, trace=trace)

    @property
    def watched(self) -> bool:
        return _watched(self._scene)

    @np.errstate(all="ignore")
    def show_live(
        self, policy: Policy, seconds: float, trace: Trace, driver: Driver | None, last: bool
    ) -> None:
        """Draw the moment. The `last` of an episode is always drawn, for viewers that come late."""
        self.show_moving(lambda: self._moving.shapes(policy, seconds, trace, driver, last), last)

    def show_moving(self, shapes: Callable[[], list[Shape]], always: bool = False) -> None:
        """Draw what moves, if somebody looks and there is time for it."""
        began = time.monotonic()
        if always or (_watched(self._live) and began >= self._next_live):
            _replace(self._live, self._markers(shapes()))
            self._next_live = began + (time.monotonic() - began) / _LIVE_SHARE

    def _markers(self, shapes: list[Shape]) -> list[Marker]:
        return _markers(shapes, self._picture.pen)


def verdict_title(episode: DrivenEpisode) -> str:
    verdict = episode.verdict
    outcome = f"robustness {verdict.robustness:.3g}, cost {verdict.cost:.4g}"
    if episode.stopped:
        outcome = textwrap.shorten(episode.stopped, _LONGEST_REASON, placeholder="...")
    return f"driven, {'met' if episode.satisfied else 'NOT met'}: {outcome}"


class PlantDisplay:
    """`plant_markers` has the obstacles and the people that a simulator really holds."""

    def __init__(self, node: Any, problem: Problem, environment: Environment) -> None:
        self._picture = Picture(problem)
        self._around = Surroundings(problem, environment)
        self._publisher = node.create_publisher(MarkerArray, "plant_markers", messages.LATCHED)
        self._shown: float | None = None

    def show(self, seconds: float) -> None:
        if self._shown is None or (seconds != self._shown and _watched(self._publisher)):
            self._shown = seconds
            shapes = plant_shapes(self._picture, self._around, seconds)
            _replace(self._publisher, _markers(shapes, self._picture.pen))


def _markers(shapes: list[Shape], pen: Pen) -> list[Marker]:
    markers = []
    for number, shape in enumerate(shapes, start=1):
        points = np.zeros((len(shape.points), 3))
        points[:, : shape.points.shape[1]] = shape.points
        sound: Array = np.all(np.abs(points) < _FARTHEST, axis=1)
        if shape.kind == "strip":  # an episode that diverged is drawn as far as it got
            sound = sound[np.logical_and.accumulate(sound)]
        if len(sound) >= (1 if shape.kind in ("text", "ball", "points") else 2) and sound.all():
            markers.append(_marker(number, shape, points[: len(sound)].tolist(), pen))
    return markers


def _marker(number: int, shape: Shape, points: list[list[float]], pen: Pen) -> Marker:
    (red, green, blue), size = channels(shape.colour), float(shape.size)
    marker = Marker(ns=shape.group, id=number, type=_KINDS[shape.kind], text=shape.text)
    marker.color = ColorRGBA(r=red, g=green, b=blue, a=float(shape.alpha))
    marker.pose.orientation.w, place, scale = 1.0, marker.pose.position, marker.scale
    if shape.kind in ("text", "ball"):
        place.x, place.y, place.z = points[0]
        scale.x = scale.y = scale.z = size
        if shape.kind == "text":
            scale.x = 0.4 * size  # a space's width
    else:
        marker.points = [Point(x=x, y=y, z=z) for x, y, z in points]
        scale.x = size
        if shape.kind == "triangles":
            scale.y = scale.z = 1.0
        elif shape.kind == "points":
            scale.y = size
    place.z += shape.layer * pen.width / 4
    return marker


def _replace(publisher: Any, markers: list[Marker]) -> None:
    markers = [Marker(action=Marker.DELETEALL), *markers]
    for marker in markers:
        marker.header.frame_id = messages.FRAME
    publisher.publish(MarkerArray(markers=markers))


def _grid(floor: OccupancyMap) -> OccupancyGrid:
    message, (x, y, yaw) = OccupancyGrid(), map(float, floor.origin)
    message.header.frame_id = messages.FRAME
    message.info.resolution = float(floor.resolution)
    message.info.height, message.info.width = floor.cells.shape
    origin = message.info.origin
    origin.position.x, origin.position.y = x, y
    origin.orientation.z, origin.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    message.data = array.array("b", floor.cells.astype(np.int8).tobytes())
    return message


def _watched(publisher: Any) -> bool:
    return publisher is not None and publisher.get_subscription_count() > 0

"""Scans, costmaps and tracks, each brought into the scenario's frame."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.robot_io.detections import READERS, Associator
from stl_pi2.robot_io.frames import IDENTITY, rotate_vector, rotation_of
from stl_pi2.robot_io.grids import level_grid
from stl_pi2.robot_io.placement import Moment, Unusable
from stl_pi2.robot_io.scans import level_scan, sweep_of
from stl_pi2.ros import messages
from stl_pi2.ros.driving.link import Common
from stl_pi2.ros.driving.twist_link import TwistLink
from stl_pi2.ros.sensing.feed import Stream, Update
from stl_pi2.world import World


class RobotStream(Stream):
    """A robot's own sensor, which fills a sensed region. `what` is also its key in the wiring."""

    def __init__(self, common: Common, link: TwistLink, world: World) -> None:
        topic = getattr(link.wiring, self.what)
        super().__init__(common, topic, f"ros.robots.{link.name}.{self.what}", [link])
        self._link = link
        self._world = world
        self.region = link.wiring.sensed_region or world.problem.surroundings.sensed[0]


class ScanStream(RobotStream):
    what = "scan"
    kinds = ("sensor_msgs/msg/LaserScan",)
    quality = messages.LATEST  # a scan that is sent again comes too late

    def _place(self, message: Any, moment: Moment, now: float) -> Update:
        frames = self._link.robot_frames()
        sweep = sweep_of(message)
        # The stamp should be the first beam's, but some drivers give the time of sending.
        end = min(sweep, now - moment.time)
        first, last = (
            frames.locate(message.header.frame_id, Moment(moment.time + s, moment.stamp + s))
            for s in (end - sweep, end)
        )
        base = frames.base_at(moment.time + end)
        scan = level_scan(message, first, last, base, self._body_gaps)
        scan = self._link.matched(scan, moment.time + end)
        return lambda time: self._world.update_scan(self.region, time, *scan)

    def _body_gaps(self, points: Array) -> Array:
        return self._link.robot.body_gaps(points - [self._link.wiring.look_ahead, 0.0])


class CostmapStream(RobotStream):
    what = "costmap"
    kinds = ("nav_msgs/msg/OccupancyGrid",)
    timeout = 3.0  # Nav2 sends one or two a second
    advice = "; Nav2 sends whole grids with always_send_full_costmap"

    def _place(self, message: Any, moment: Moment, now: float) -> Update:
        grid = level_grid(
            message, self._link.robot_frames().locate(message.header.frame_id, moment)
        )
        return lambda time: self._world.update_grid(self.region, time, *grid)


class TrackStream(Stream):
    what = "list of tracks"
    kinds = tuple(READERS)
    advice = "; a tracker must also send an empty list when it sees nobody"

    def __init__(
        self, common: Common, region: str, links: Sequence[TwistLink], world: World
    ) -> None:
        super().__init__(common, common.wiring.tracks[region], f"ros.tracks.{region}", links)
        self.region = region
        self._world = world
        self._associator = Associator()

    def _prepare(self, kind: str) -> None:
        super()._prepare(kind)
        self._read = READERS[kind]

    def _stamp_of(self, message: Any) -> float:
        parts = getattr(message, "markers", [message])
        return max((messages.seconds(part.header.stamp) for part in parts), default=0.0)

    def _place(self, message: Any, moment: Moment, now: float) -> Update:
        found = list(self._read(message))
        locate = functools.cache(lambda frame: self._locate(frame, moment))
        places = np.zeros((len(found), 2))
        for place, (_, frame, position) in zip(places, found, strict=True):
            origin = locate(frame)
            place[:] = (origin[:3] + rotate_vector(rotation_of(origin), position))[:2]
        if not np.isfinite(places).all():
            raise Unusable("it has a position that is not finite")
        seen = self._associator.identify(moment.time, [one.key for one in found], places)
        return lambda time: self._world.update_tracks(self.region, time, seen)

    def _locate(self, frame: str, moment: Moment) -> Array:
        """Ask each robot in turn. With none that has frames, tracks are in the scenario's."""
        errors = []
        for link in self._links:
            try:
                return link.robot_frames().locate(frame, moment)
            except Unusable as error:
                errors.append(error)
        if errors:
            raise errors[0]
        return IDENTITY

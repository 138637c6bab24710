"""The simulator node's sensors: the plant's environment, on the topics that the wiring names."""

from __future__ import annotations

import array
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Bool, Float64
from visualization_msgs.msg import Marker, MarkerArray

from stl_pi2.arrays import Array
from stl_pi2.drawing.palette import TRACKED, channels
from stl_pi2.robot_io.frames import relative_pose
from stl_pi2.robot_io.mobile_base import MobileBase
from stl_pi2.ros import messages
from stl_pi2.ros.display.publisher import PlantDisplay
from stl_pi2.ros.simulated_robots import SimulatedRobots, simulated_wiring
from stl_pi2.scenario.loading import Scenario
from stl_pi2.simulation.sensors import SimulatedSensors

_LEAST_RANGE = 1e-3  # m; a `range_min` of 0 stands for a lidar with other conventions
_PERSON_HEIGHT = 1.7  # m


class SensorPorts:
    def __init__(self, node: Any, scenario: Scenario, seed: Sequence[int]) -> None:
        problem, wiring = scenario.problem, simulated_wiring(scenario)
        environment, create = scenario.plant.environment, node.create_publisher
        self._problem = problem
        self._settings = environment.lidar
        self._frame, self._origin = _tracks_frame(scenario)
        self._sensors = SimulatedSensors(problem, environment, seed)
        self._display = PlantDisplay(node, problem, environment)
        self._scans = {
            index: create(LaserScan, own.scan, 10)
            for index, own in enumerate(wiring.robots)
            if own.scan
        }
        self._tracks = {name: create(MarkerArray, to, 10) for name, to in wiring.tracks.items()}
        self._signals = {
            name: create(_kind_of(problem.surroundings.signals[name]), own.topic, messages.LATCHED)
            for name, own in wiring.signals.items()
        }
        self._told: dict[str, bool | float] = {}
        self._newest: list[tuple[Any, Any]] = []  # each message after its publisher

    def publish(self, robots: SimulatedRobots, stamp: float, is_repeat: bool) -> None:
        """Send what is due. A repeat is for subscribers that came while the clock stood."""
        for name, value in self._sensors.signals(robots.time).items():
            if name in self._signals and value != self._told.get(name):
                self._told[name] = value
                self._signals[name].publish(_kind_of(value)(data=value))
        if self._sensors.is_due(stamp):
            lidars = {index: robots.pose(index) for index in self._scans}
            seen = self._sensors.observe(robots.time, robots.state, lidars)
            self._newest = [
                *((to, self._people(n, seen.tracks[n], stamp)) for n, to in self._tracks.items()),
                *((to, self._scan(i, seen.scans[i], stamp)) for i, to in self._scans.items()),
            ]
            self._display.show(robots.time)
        elif not is_repeat:
            return
        for publisher, message in self._newest:
            publisher.publish(message)

    def _scan(self, robot: int, ranges: Array, stamp: float) -> LaserScan:
        angles = self._sensors.lidar.angles
        scan = LaserScan(
            angle_min=float(angles[0]),
            angle_max=float(angles[-1]),
            angle_increment=float(angles[1] - angles[0]),
            scan_time=1 / self._settings.rate,
            range_min=_LEAST_RANGE,
            range_max=self._settings.range,
        )
        scan.header.stamp = messages.stamp(stamp)
        scan.header.frame_id = messages.base_frame(self._problem.robots[robot].name)
        ranges = np.where(ranges < _LEAST_RANGE, -np.inf, ranges)  # too close, by REP 117
        scan.ranges = array.array("f", ranges.astype(np.float32).tobytes())
        return scan

    def _people(self, region: str, places: Mapping[Hashable, Array], stamp: float) -> MarkerArray:
        markers = [Marker(action=Marker.DELETEALL)]
        for person, place in places.items():
            x, y, *_ = relative_pose(np.append(place, [0.0, 0.0]), self._origin)
            marker = Marker(ns=region, id=person, type=Marker.CYLINDER)
            at, size, colour = marker.pose.position, marker.scale, marker.color
            at.x, at.y, at.z = float(x), float(y), _PERSON_HEIGHT / 2
            size.x = size.y = 2 * self._problem.surroundings.tracked[region]
            size.z = _PERSON_HEIGHT
            colour.r, colour.g, colour.b, colour.a = *channels(TRACKED), 1.0
            markers.append(marker)
        for marker in markers:
            marker.header.stamp = messages.stamp(stamp)
            marker.header.frame_id = self._frame
        return MarkerArray(markers=markers)


def _tracks_frame(scenario: Scenario) -> tuple[str, Array]:
    """Return the name and the pose of the first frame of odometry, so that tracks need no TF."""
    for robot, own in zip(scenario.problem.robots, scenario.wiring.robots, strict=True):
        if own.mapping:
            origin = MobileBase(robot, own).start_pose * (own.odom_frame == "start")
            return messages.odometry_frame(robot.name, own), origin
    return messages.FRAME, np.zeros(4)


def _kind_of(value: bool | float) -> Any:
    return Bool if isinstance(value, bool) else Float64

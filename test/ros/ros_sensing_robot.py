"""The robot of ros_robot.py with sensors, among discs that no scenario shows.

A disc is [x, y, radius], and may go on with [vx, vy] and then [from, until].
"""

import json
import math
import sys
from dataclasses import dataclass, field

import numpy as np
import rclpy
from geometry_msgs.msg import Point, Pose, PoseArray, PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from ros_robot import LATCHED, NEVER, Options, Robot, stamp, turned
from sensor_msgs.msg import BatteryState, LaserScan
from std_msgs.msg import Bool
from visualization_msgs.msg import Marker, MarkerArray

MOUNT = 0.1  # m ahead of the base: a lidar with a frame of its own, backwards and upside down
SWEEP = 3  # ticks between two scans


@dataclass
class Senses:
    discs: list = field(default_factory=list)
    scans: list = field(default_factory=list)  # [from when, its oddity]
    mounted: bool = False
    costmap: bool = False
    tracks: str = ""  # "poses" or "markers"
    press: float = NEVER  # when the call button is down, for one message
    battery: list = field(default_factory=list)  # [from when, its percentage]
    variance: float = 0  # that amcl_pose states
    mapped: bool = False  # the discs are on /bot/map


class SensingRobot(Robot):
    def __init__(self, senses, options):
        super().__init__(options)
        self.senses, self.poses, create = senses, [], self.node.create_publisher
        self.publishers = []
        for wanted, kind, topic, quality, make in (
            (senses.scans, LaserScan, "/bot/scan", qos_profile_sensor_data, self.scan),
            (senses.costmap, OccupancyGrid, "/bot/costmap", LATCHED, self.costmap),
            (senses.tracks == "poses", PoseArray, "/people", 10, self.pose_array),
            (senses.tracks == "markers", MarkerArray, "/people", 10, self.markers),
            (senses.press < NEVER, Bool, "/call", 10, self.button),
            (senses.battery, BatteryState, "/battery_state", qos_profile_sensor_data, self.battery),
            (senses.variance, PoseWithCovarianceStamped, "/bot/amcl_pose", LATCHED, self.estimate),
        ):
            if wanted:
                self.publishers.append((create(kind, topic, quality), make))
        if senses.mapped:
            self.map = create(OccupancyGrid, "/bot/map", LATCHED)
            self.map.publish(self.grid("map", (-3, -3), (200, 150), [100, 0, 0]))
        if senses.mounted:
            from tf2_msgs.msg import TFMessage

            self.localiser = self.mount = create(TFMessage, "/tf_static", LATCHED)
            message = self.transform("base_link", "laser", [MOUNT, 0, 0.2, 0])
            turn = message.transforms[0].transform.rotation
            turn.y, turn.w = 1.0, 0.0
            self.mount.publish(message)

    def report(self):
        self.poses = [*self.poses[-2 * SWEEP :], self.pose]
        if self.ticks % SWEEP == 0:
            for publisher, make in self.publishers:
                for message in make():
                    publisher.publish(message)
        super().report()

    def scheduled(self, timetable):
        return [value for begins, value in timetable if begins <= max(self.t, 0)][-1]

    def discs(self):
        t = max(self.t, 0)
        for disc in self.senses.discs:
            x, y, radius, vx, vy, begins, ends = [*disc, *[0, 0, 0, NEVER][len(disc) - 3 :]]
            if begins <= t < ends:
                yield x + vx * t, y + vy * t, radius

    def stamped(self, message, frame, age=0.0):
        message.header.stamp, message.header.frame_id = stamp(self.own_time - age), frame
        return message

    def ranges(self, angles, pose):
        x, y, _, yaw = pose
        if self.senses.mounted:
            x, y = np.add((x, y), turned(MOUNT, 0, yaw))
            angles = math.pi - angles
        ranges = np.full(len(angles), math.inf)
        for east, north, radius in self.discs():
            along = (east - x) * np.cos(yaw + angles) + (north - y) * np.sin(yaw + angles)
            inside = radius**2 - math.dist((x, y), (east, north)) ** 2 + along**2
            hit = (inside > 0) & (along > 0)
            ranges[hit] = np.minimum(ranges[hit], along[hit] - np.sqrt(inside[hit]))
        return ranges

    def scan(self):
        oddity = self.scheduled(self.senses.scans)
        count = 230 + self.ticks % 7 if oddity == "lds-02" else 360
        step = (-1 if oddity == "clockwise" else 1) * math.tau / count
        late = len(self.poses) - 1 if oddity == "late" else 0
        ranges = self.ranges(-1 + step * np.arange(count), self.poses[-1 - late])
        frame = "laser" if self.senses.mounted or oddity == "unplaced" else "base_link"
        message = self.stamped(LaserScan(), frame, 60 if oddity == "old" else late / 30)
        message.angle_min, message.angle_increment = -1.0, step
        message.range_min, message.range_max = 0.0 if oddity == "lds-02" else 0.05, 8.0
        none = {"lds-01": 0, "lds-02": math.nan, "beyond": 9}.get(oddity, math.inf)
        ranges[np.isinf(ranges)] = none
        if oddity == "speckled":
            ranges[::11], ranges[5::11], ranges[8::33] = math.nan, 0.01, -math.inf
        if oddity == "own body":
            ranges[::30] = 0.08
        if oddity == "unstamped":
            message.header.stamp = stamp(0)
        message.ranges = (ranges * math.nan if oddity == "blind" else ranges).tolist()
        if oddity != "silent":
            yield message

    def grid(self, frame, corner, shape, costs):
        """`costs` are those within the discs, near them, and further off."""
        message, size = self.stamped(OccupancyGrid(), frame), 0.04
        info = message.info
        info.resolution, (info.width, info.height) = size, shape
        info.origin.position.x, info.origin.position.y = map(float, corner)
        xs, ys = np.meshgrid(*(corner[i] + size * np.arange(0.5, shape[i]) for i in (0, 1)))
        gaps = np.min([np.hypot(xs - x, ys - y) - radius for x, y, radius in self.discs()], axis=0)
        cells = np.select([gaps < 0, gaps < 0.2, gaps < 0.6], costs, 0)
        cells[:3] = -1
        message.data = cells.ravel().tolist()
        return message

    def costmap(self):
        """A rolling window, twice a second."""
        if self.ticks % (5 * SWEEP) == 0:
            yield self.grid("odom", np.add(self.pose[:2], (-1.8, -1.4)), (90, 70), [100, 99, 40])

    def pose_array(self):
        """In the robot's own frame, and in an order that changes."""
        message, (east, north, _, yaw) = self.stamped(PoseArray(), "base_link"), self.pose
        for x, y, _ in list(self.discs())[:: 1 if self.ticks % 2 else -1]:
            x, y = turned(x - east, y - north, -yaw)
            message.poses.append(Pose(position=Point(x=x, y=y)))
        yield message

    def markers(self):
        markers = [Marker(action=Marker.DELETEALL)]
        for number, (x, y, _) in enumerate(self.discs()):
            body = Marker(id=number, type=Marker.CYLINDER)
            label = Marker(ns="names", id=number, type=Marker.TEXT_VIEW_FACING)
            body.pose.position.x, body.pose.position.y = float(x), float(y)
            markers += [self.stamped(body, "odom"), self.stamped(label, "odom")]
        yield MarkerArray(markers=markers)

    def button(self):
        if self.t >= self.senses.press:
            self.senses.press = NEVER
            yield from (Bool(data=True), Bool(data=False))

    def battery(self):
        yield BatteryState(percentage=float(self.scheduled(self.senses.battery)))

    def estimate(self):
        message = self.stamped(PoseWithCovarianceStamped(), "map")
        message.pose.covariance[0] = self.senses.variance * (4 if 1 < self.t < 1.5 else 1)
        yield message


if __name__ == "__main__":
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    given = json.loads(sys.argv[1])
    own = {key: given.pop(key) for key in Senses.__dataclass_fields__ if key in given}
    SensingRobot(Senses(**own), Options(**given)).run()

"""The rig itself: robots move as commanded, or as their flaws dictate, and can be reset."""

import math
import time
from contextlib import closing
from dataclasses import replace
from xml.etree.ElementTree import tostring

import numpy as np
import pytest
import rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Trigger

from gazebo.robot import WHEEL_SEPARATION, Robot
from gazebo.truth import last_episode
from stl_pi2.drawing.walls import Walls
from stl_pi2.ros.gazebo.world import walls_model
from stl_pi2.scenario.maps import OccupancyMap

ROBOTS = [
    Robot("nominal", start=(1.0, -2.0, 2.5)),
    Robot("flawed", start=(-1.0, 1.0, 0.0), wheel_scale=(0.8, 0.9), max_acceleration=0.2),
]


class Probe:
    """A node that commands the robots and records what they report."""

    def __init__(self, rig):
        self._rig = rig
        self._context = rclpy.Context()
        self._context.init(domain_id=rig.domain_id)
        node = rclpy.create_node("probe", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(node)
        self.clock = []
        self.odometry = {robot.name: [] for robot in ROBOTS}
        self._commands = {}
        node.create_subscription(Clock, "/clock", lambda m: self.clock.append(seconds(m.clock)), 50)
        for name, messages in self.odometry.items():
            node.create_subscription(Odometry, f"/{name}/odom", messages.append, 50)
            self._commands[name] = node.create_publisher(Twist, f"/{name}/cmd_vel", 1)
        self._reset = node.create_client(Trigger, "/reset")
        self._spin_until(self._connected)

    def command(self, name, speed, turn_rate):
        message = Twist()
        message.linear.x, message.angular.z = speed, turn_rate
        self._commands[name].publish(message)

    def sleep(self, duration):
        end = self.clock[-1] + duration
        self._spin_until(lambda: self.clock[-1] >= end)

    def reset(self):
        reply = self._reset.call_async(Trigger.Request())
        self._spin_until(reply.done)
        return reply.result()

    def close(self):
        self._executor.shutdown()
        self._context.shutdown()

    def _connected(self):
        return (
            self.clock
            and all(self.odometry.values())
            and all(publisher.get_subscription_count() for publisher in self._commands.values())
            and self._reset.service_is_ready()
        )

    def _spin_until(self, condition):
        deadline = time.monotonic() + 30
        while not condition():
            self._rig.check()
            assert time.monotonic() < deadline
            self._executor.spin_once(timeout_sec=0.1)


def seconds(stamp):
    return stamp.sec + stamp.nanosec * 1e-9


def pose(odometry):
    position, orientation = odometry.pose.pose.position, odometry.pose.pose.orientation
    return position.x, position.y, 2 * math.atan2(orientation.z, orientation.w)


def velocity(odometry):
    return odometry.twist.twist.linear.x, odometry.twist.twist.angular.z


def test_robots_drive_and_reset(start_gazebo):
    with closing(Probe(start_gazebo(ROBOTS, real_time_factor=2.0))) as probe:
        nominal, flawed = probe.odometry["nominal"], probe.odometry["flawed"]

        probe.command("nominal", 0.2, 0.5)
        probe.command("flawed", 0.2, 0.0)
        began, began_simulated = time.monotonic(), probe.clock[-1]
        probe.sleep(4.0)
        pace = (probe.clock[-1] - began_simulated) / (time.monotonic() - began)
        assert 1.0 < pace < 2.3

        # An arc to the left, whose centre stays where the start pose puts it.
        assert velocity(nominal[-1]) == pytest.approx((0.2, 0.5), rel=0.03)
        centres = [
            (x - 0.4 * math.sin(yaw), y + 0.4 * math.cos(yaw))
            for x, y, yaw in (ROBOTS[0].start, pose(nominal[-1]))
        ]
        assert math.dist(*centres) < 0.02

        # Small, unequal wheels, which take a second to reach their speed.
        expected = (0.2 * 0.85, 0.2 * 0.1 / WHEEL_SEPARATION)
        assert velocity(flawed[-1]) == pytest.approx(expected, rel=0.03)
        ramp = [m for m in flawed if 0.1 < velocity(m)[0] / expected[0] < 0.9]
        assert 0.02 * len(ramp) == pytest.approx(0.8, abs=0.15)

        for _ in range(2):  # the second finds the robots at their starts already
            reply = probe.reset()
            assert reply.success, reply.message
            probe.sleep(0.5)
            for robot in ROBOTS:
                last = probe.odometry[robot.name][-1]
                assert pose(last) == pytest.approx(robot.start, abs=2e-3)
                assert velocity(last) == pytest.approx((0.0, 0.0), abs=2e-3)

        stamps = [seconds(message.header.stamp) for message in nominal]
        assert np.median(np.diff(stamps)) == pytest.approx(0.02)
        assert stamps[-1] == pytest.approx(probe.clock[-1], abs=0.5)
        assert np.all(np.diff(probe.clock) > 0)


def test_a_wall_stops_a_robot_and_the_contact_is_recorded(start_gazebo):
    cells = np.zeros((20, 30), dtype=np.int8)  # a room whose right wall is at x = -0.5
    room = tostring(walls_model(Walls(OccupancyMap(cells, 0.05, (-2.0, 0.5, 0.0)))), "unicode")
    rig = start_gazebo([replace(ROBOTS[0], max_turn_rate=5.0), ROBOTS[1]], 2.0, room)
    with closing(Probe(rig)) as probe:
        probe.command("nominal", 0.0, 5.0)
        probe.sleep(1.0)
        assert velocity(probe.odometry["nominal"][-1])[1] == pytest.approx(5.0, rel=0.03)
        assert not last_episode(rig.truth).contacts
        probe.command("flawed", 0.2, 0.0)
        probe.sleep(5.0)
    episode = last_episode(rig.truth)
    assert any(name.startswith("the walls") for name in episode.contacts)
    assert episode.poses["flawed"][:, 1].max() == pytest.approx(-0.5 - ROBOTS[1].radius, abs=0.01)

"""The ROS 2 face of the robots in Gazebo Classic, as a process of its own.

Takes `/<robot>/cmd_vel`, gives `/<robot>/odom` in the world frame and `/clock`, and serves
`/reset`, which answers once odometry has shown every robot at its start. What the
physics did goes into a file, by which the tests judge.
"""

import argparse
import math
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import rclpy
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Trigger

from gazebo.drive import Drive
from gazebo.messages import PosesStamped, teleport_command, touched, velocity_command
from gazebo.robot import Pose, Robot
from gazebo.transport import Client, Connection
from gazebo.truth import Recorder
from gazebo.world import WORLD_NAME

ODOMETRY_PERIOD = 20_000_000  # ns of simulated time
RESET_TIMEOUT = 10.0  # s of wall time, for each of stopping and teleporting
POSE_TOLERANCE = 1e-3  # m and rad
REST_TOLERANCE = 1e-3  # m/s and rad/s
TOPICS = f"/gazebo/{WORLD_NAME}"


class RobotLink:
    """One robot's topics on both sides, and its last measured state."""

    def __init__(self, node: Node, gazebo: Client, robot: Robot) -> None:
        self.name = robot.name
        self.start = self._pose = Pose(*robot.start)
        self.drive = Drive(robot)
        self.at_rest = True
        self._wheels = gazebo.advertise(f"{TOPICS}/{robot.name}/vel_cmd", "gazebo.msgs.Pose")
        self._odometry = node.create_publisher(Odometry, f"/{robot.name}/odom", 10)

    @property
    def at_start(self) -> bool:
        return max(map(abs, _displacement(self.start, self._pose))) < POSE_TOLERANCE

    def advance(self, duration: float) -> None:
        if self.drive.advance(duration):
            self._wheels.send(velocity_command(*self.drive.plugin_velocity()))

    def report(self, pose: Pose, stamp: Time, duration: float, teleporting: bool) -> None:
        """Publish the pose, with the mean velocity over the `duration` since the last one."""
        forward, _, turn = (0.0, 0.0, 0.0) if teleporting else _displacement(self._pose, pose)
        message = Odometry(child_frame_id=f"{self.name}/base_link")
        message.header.stamp, message.header.frame_id = stamp, "world"
        position, orientation = message.pose.pose.position, message.pose.pose.orientation
        position.x, position.y = pose.x, pose.y
        orientation.z, orientation.w = math.sin(pose.yaw / 2), math.cos(pose.yaw / 2)
        message.twist.twist.linear.x = forward / duration
        message.twist.twist.angular.z = turn / duration
        self._odometry.publish(message)
        self._pose = pose
        self.at_rest = max(abs(forward), abs(turn)) < REST_TOLERANCE * duration


class Bridge(Node):
    def __init__(self, gazebo: Client, robots: Sequence[Robot], truth: Recorder) -> None:
        super().__init__("gazebo_bridge")
        self._truth = truth
        self._links = {robot.name: RobotLink(self, gazebo, robot) for robot in robots}
        self._teleports = gazebo.advertise(f"{TOPICS}/model/modify", "gazebo.msgs.Model")
        # Unlike pose/info, this one comes after every physics step, whatever the pace.
        self._steps = gazebo.subscribe(f"{TOPICS}/pose/local/info")
        self._reported = threading.Condition()
        self._teleporting = False
        self._clock_publisher = self.create_publisher(Clock, "/clock", 10)
        for name, link in self._links.items():
            self.create_subscription(Twist, f"/{name}/cmd_vel", partial(self._command, link), 1)
            bumper = gazebo.subscribe(f"{TOPICS}/{name}/bumps")
            threading.Thread(target=self._follow_bumper, args=[bumper], daemon=True).start()
        self.create_service(Trigger, "/reset", self._reset)

    def follow_gazebo(self) -> None:
        """Step the drives and publish odometry in time with the physics, while Gazebo runs."""
        stepped = reported = PosesStamped(self._steps.receive()).nanoseconds
        while True:
            step = PosesStamped(self._steps.receive())
            now = step.nanoseconds
            for link in self._links.values():
                link.advance((now - stepped) * 1e-9)
            stepped = now
            if now // ODOMETRY_PERIOD > reported // ODOMETRY_PERIOD:
                self._report(step, (now - reported) * 1e-9)
                reported = now

    def _follow_bumper(self, bumper: Connection) -> None:
        with suppress(ConnectionError):  # follow_gazebo reports that Gazebo has ended
            while True:
                if names := touched(bumper.receive()):
                    self._truth.contact(names)

    def _report(self, step: PosesStamped, duration: float) -> None:
        seconds, nanoseconds = divmod(step.nanoseconds, 10**9)
        stamp = Time(sec=seconds, nanosec=nanoseconds)
        self._clock_publisher.publish(Clock(clock=stamp))
        with self._reported:
            for name, pose in step.poses(self._links).items():
                self._links[name].report(pose, stamp, duration, self._teleporting)
                self._truth.pose(step.nanoseconds * 1e-9, name, pose)
            self._reported.notify_all()

    def _command(self, link: RobotLink, message: Twist) -> None:
        # A command that is not finite ends the bridge, and so fails the test that sent it.
        link.drive.command(message.linear.x, message.angular.z)
        self._truth.command()

    def _reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
            with self._reported:
                self._stop_robots()  # a teleported body keeps its velocity
                self._teleport_robots()
            self._truth.reset()
            response.success = True
        except TimeoutError as error:
            response.message = str(error)
        return response

    def _stop_robots(self) -> None:
        for link in self._links.values():
            link.drive.command(0.0, 0.0)
        for _ in range(3):  # several reports, since an earlier command may be on its way
            self._reported.wait(RESET_TIMEOUT)
            self._wait_for_all(lambda link: link.at_rest, "stop")

    def _teleport_robots(self) -> None:
        self._teleporting = True
        try:
            for link in self._links.values():
                # A needless teleport could not be confirmed, and would land in the next episode.
                if not link.at_start:
                    self._teleports.send(teleport_command(link.name, link.start))
            self._wait_for_all(lambda link: link.at_start, "reach their starts")
        finally:
            self._teleporting = False

    def _wait_for_all(self, holds: Callable[[RobotLink], bool], what: str) -> None:
        links = self._links.values()
        if not self._reported.wait_for(lambda: all(map(holds, links)), RESET_TIMEOUT):
            raise TimeoutError(f"the robots did not {what} within {RESET_TIMEOUT:g} s")


def _displacement(before: Pose, after: Pose) -> tuple[float, float, float]:
    """The motion forward, to the left and about the vertical, in the body frame midway."""
    turn = math.remainder(after.yaw - before.yaw, math.tau)
    cos, sin = math.cos(before.yaw + turn / 2), math.sin(before.yaw + turn / 2)
    dx, dy = after.x - before.x, after.y - before.y
    return cos * dx + sin * dy, cos * dy - sin * dx, turn


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, required=True, help="of Gazebo's master")
    parser.add_argument("--ready", type=Path, required=True, help="made once connected")
    parser.add_argument("--truth", type=Path, required=True, help="for poses and contacts")
    parser.add_argument("robots", type=Robot.from_json, nargs="+", help="each as a JSON object")
    arguments = parser.parse_args()

    # There is nothing to save, so SIGTERM may simply end the process.
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    bridge = Bridge(Client(arguments.port), arguments.robots, Recorder(arguments.truth))
    follower = threading.Thread(target=bridge.follow_gazebo, daemon=True)
    follower.start()
    arguments.ready.touch()
    while follower.is_alive():
        rclpy.spin_once(bridge, timeout_sec=0.2)
    sys.exit("The bridge lost Gazebo.")


if __name__ == "__main__":
    main()

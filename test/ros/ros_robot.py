"""An outside robot, written without stl_pi2: ideal, but for the flaws that its options name.

It logs where it really goes as JSON lines. It owns /clock, and during an episode it waits for
each command, and for the controller to fall idle, so a busy machine changes nothing. With `wall`
it runs in real time instead.
Times in the options count from the first command.
"""

import collections
import json
import math
import sys
import time
from dataclasses import dataclass, field

import rclpy
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import (
    PoseStamped,
    PoseWithCovarianceStamped,
    TransformStamped,
    Twist,
    TwistStamped,
)
from nav_msgs.msg import Odometry
from pacing import GLANCE, Pacer
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

TICKS = 30  # per second
NEVER = math.inf
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
PATIENCE = 2.0  # s of the wall for a command, before the next tick comes without one
IDLE_TICK = 0.03  # s of the wall, while no command is expected


@dataclass
class Options:
    start: list = field(default_factory=lambda: [0, 0, 0, 0])  # x, y, z, yaw
    wall: bool = False
    rate: int = TICKS  # of the odometry
    clock_rate: int = TICKS
    delay: float = 0  # of the odometry
    odometry_ends: float = NEVER
    clock_offset: float = 0
    stamps_jump: tuple = (NEVER, 0)  # when, and by how much
    clock_jumps: tuple = (NEVER, 0)  # the same for /clock and the stamps together
    drops_old_commands: bool = False  # TwistStamped, over 0.5 s old
    lag: float = 0
    hold: tuple = (NEVER, NEVER)
    push: tuple = (NEVER, NEVER, 0, 0)  # from, to, and its velocity
    lost: tuple = (NEVER, "")  # when, and "covariance" or "quaternion"
    twist: str = "body"  # or "world", or "none"
    spikes: tuple = ()  # when the twist is absurd
    rival: bool = False
    wrong_type: bool = False
    drift: float = 0  # the share by which wheel odometry overstates; it then starts at zero
    localiser: str = ""  # "tf", "filtered", "amcl" or "mocap"
    localiser_ends: float = NEVER
    localiser_error: float = 0  # along y, of "tf"
    filter_ends: float = NEVER
    joints: int = 0  # further messages on /tf in each tick; it then allows the controller no rest
    calls: dict = field(default_factory=dict)  # when to call each of the controller's services
    rolling: float = 0  # its speed until the controller is there; the service `reset` teleports it
    cart: bool = False  # x'' = push, over arrays


def log(kind, **facts):
    print(json.dumps({"kind": kind} | facts), flush=True)


def stamp(seconds):
    return Time(sec=int(seconds), nanosec=int(seconds % 1 * 1e9))


def turned(x, y, angle):
    return x * math.cos(angle) - y * math.sin(angle), x * math.sin(angle) + y * math.cos(angle)


def moved(pose, twist, seconds):
    x, y = turned(*twist[:2], pose[3] + twist[3] * seconds / 2)
    return [was + rate * seconds for was, rate in zip(pose, (x, y, *twist[2:]), strict=True)]


def fill(position, rotation, pose):
    position.x, position.y, position.z = map(float, pose[:3])
    rotation.z, rotation.w = math.sin(pose[3] / 2), math.cos(pose[3] / 2)


class Robot:
    def __init__(self, options):
        self.options, self.node = options, rclpy.create_node("robot")
        node, self.executor = self.node, rclpy.executors.SingleThreadedExecutor()
        self.executor.add_node(node)
        self.pose, self.twist, self.command = options.start, [0.0] * 4, [0.0] * 4
        self.wheels = [0.0] * 4 if options.drift else options.start
        self.ticks, self.now, self.began, self.heard, self.status = 0, 500.0, None, 0, ""
        self.in_flight, self.placed = collections.deque(), None
        self.clock = None if options.wall else node.create_publisher(Clock, "/clock", 1)
        kind, self.topic = TwistStamped if options.drops_old_commands else Twist, "/bot/cmd_vel"
        if options.cart:
            kind, self.topic = Float64MultiArray, "/bot/inputs"
            self.odom = node.create_publisher(kind, "/bot/state", 1)
        elif options.localiser != "mocap":
            reported = PoseStamped if options.wrong_type else Odometry
            self.odom = node.create_publisher(reported, "/bot/odom", 1)
        if options.rival:
            self.other = rclpy.create_node("ekf")
            self.rival = self.other.create_publisher(Odometry, "/bot/odom", 1)
        self.start_localiser()
        if options.rolling:
            self.command[0], self.teleported = options.rolling, False
            node.create_service(Trigger, "/reset", self.on_reset)
        node.create_subscription(kind, self.topic, self.on_command, 100)
        node.create_subscription(DiagnosticArray, "/diagnostics", self.on_diagnostics, 100)
        self.calls = {
            name: node.create_client(Trigger, f"/guide_controller/{name}") for name in options.calls
        }

    def start_localiser(self):
        create = self.node.create_publisher
        if self.options.localiser in ("tf", "filtered"):
            from tf2_msgs.msg import TFMessage

            self.localiser = create(TFMessage, "/tf", 100)
            # The localiser's own map lies turned in the scenario's, by a static transform.
            self.static = create(TFMessage, "/tf_static", LATCHED)
            self.static.publish(self.transform("map", "floor", [1, 0, 0, math.pi / 2]))
        elif self.options.localiser == "amcl":
            self.localiser = create(PoseWithCovarianceStamped, "/bot/amcl_pose", LATCHED)
        elif self.options.localiser == "mocap":
            self.localiser = create(PoseStamped, "/bot/mocap", 1)

    def transform(self, parent, child, pose, ahead=1):  # as AMCL dates it
        message = TransformStamped(child_frame_id=child)
        message.header.frame_id, message.header.stamp = parent, stamp(self.own_time + ahead)
        fill(message.transform.translation, message.transform.rotation, pose)
        return self.localiser.msg_type(transforms=[message])

    @property
    def t(self):
        return -NEVER if self.began is None else self.now - self.began

    def jumped(self, when, seconds):
        return seconds if self.t >= when else 0

    @property
    def own_time(self):
        options = self.options
        jumps = self.jumped(*options.stamps_jump) + self.jumped(*options.clock_jumps)
        return self.now + options.clock_offset + jumps

    def on_command(self, message):
        if self.options.wall:
            self.advance(time.time() - self.now)
        if self.began is None:
            self.began = self.now
            self.advance(0)
        self.heard += 1
        if self.options.cart:
            self.command = list(message.data)
            return
        if self.options.drops_old_commands:
            sent, message = message.header.stamp, message.twist
            if self.own_time - (sent.sec + sent.nanosec / 1e9) > 0.5:
                return
        self.command = [message.linear.x, message.linear.y, message.linear.z, message.angular.z]

    def on_reset(self, request, response):
        self.pose, self.teleported, response.success = list(self.options.start), True, True
        return response

    def on_diagnostics(self, message):
        for pair in message.status[0].values[:1]:
            if self.began is not None and float(pair.value) < 1:
                sent = message.header.stamp.sec + message.header.stamp.nanosec / 1e9
                log("origin", earlier=self.began - (sent - float(pair.value)))
        driver = message.status[-1]
        if driver.message != self.status:
            self.status = driver.message
            events = [pair.value for pair in driver.values if pair.key.startswith("event")]
            log("status", t=max(self.t, -1), text=driver.message, events=events)

    def advance(self, seconds):
        options = self.options
        share = seconds / (seconds + options.lag) if options.lag else 1
        if options.cart:
            self.pose = moved(self.pose, self.twist, seconds / 2)
            self.twist[0] += self.command[0] * seconds
            self.pose = moved(self.pose, self.twist, seconds / 2)
        else:
            self.twist = [
                a + share * (b - a) for a, b in zip(self.twist, self.command, strict=True)
            ]
            if options.hold[0] <= self.t < options.hold[1]:
                self.twist = [0.0] * 4
            self.pose = moved(self.pose, self.twist, seconds)
        if options.push[0] <= self.t < options.push[1]:
            self.pose[0] += options.push[2] * seconds
            self.pose[1] += options.push[3] * seconds
        self.wheels = moved(self.wheels, self.counted(), seconds) if options.drift else self.pose
        self.now += seconds
        if self.began is not None:
            log("truth", t=self.t, state=[*self.pose, *turned(*self.twist[:2], self.pose[3])])

    def counted(self):
        return [part * (1 + self.options.drift) for part in self.twist]

    def odometry(self, share=1.0):
        options, message, twist = self.options, Odometry(child_frame_id="base_link"), self.counted()
        message.header.stamp, message.header.frame_id = stamp(self.own_time), "odom"
        pose, velocity = message.pose.pose, message.twist.twist
        if self.t < options.lost[0]:
            fill(pose.position, pose.orientation, [share * part for part in self.wheels])
        elif options.lost[1] == "covariance":
            message.pose.covariance[::7] = 9999
        else:
            pose.orientation.w = 0.0
        if options.twist == "world":
            twist[:2] = turned(*twist[:2], self.pose[3])
        if any(0 <= self.t - spike < 1 / options.rate for spike in options.spikes):
            twist = [300.0, 0.0, 0.0, -626.0]
        if options.rolling and self.teleported:
            twist[0], self.teleported = -300.0, False
        if options.twist != "none":
            velocity.linear.x, velocity.linear.y, velocity.linear.z, velocity.angular.z = twist
        return message

    def localise(self):
        kind = self.options.localiser
        if kind == "tf" and self.ticks % (TICKS // 2) == 0:
            x, y, _, yaw = self.pose
            y += self.options.localiser_error
            yaw -= math.pi / 2 + self.wheels[3]
            east, north = turned(*self.wheels[:2], yaw)
            self.localiser.publish(
                self.transform("floor", "odom", [y - east, 1 - x - north, 0, yaw])
            )
        elif kind == "filtered":  # a perfect filter, from which the wheels' odometry drifts
            self.localiser.publish(self.transform("floor", "odom", [0, 1, 0, -math.pi / 2]))
            if self.t < self.options.filter_ends:
                self.localiser.publish(self.transform("odom", "base_link", self.pose, ahead=0))
            for joint in range(self.options.joints):
                self.localiser.publish(self.transform("base_link", f"joint{joint}", [0] * 4))
        elif kind == "mocap" or (kind == "amcl" and self.has_moved()):
            message, self.placed = self.localiser.msg_type(), self.pose
            message.header.stamp, message.header.frame_id = stamp(self.own_time), "map"
            pose = getattr(message.pose, "pose", message.pose)
            fill(pose.position, pose.orientation, self.pose)
            self.localiser.publish(message)

    def has_moved(self):
        if self.placed is None:
            return True
        return (
            math.dist(self.pose[:2], self.placed[:2]) > 0.25
            or abs(self.pose[3] - self.placed[3]) > 0.2
        )

    def report(self):
        options = self.options
        if self.clock and self.ticks % (TICKS // options.clock_rate) == 0:
            self.clock.publish(Clock(clock=stamp(self.now + self.jumped(*options.clock_jumps))))
        if self.t < options.localiser_ends:
            self.localise()
        has_odometry = options.localiser != "mocap" and self.t < options.odometry_ends
        if has_odometry and self.ticks % (TICKS // options.rate) == 0:
            message = PoseStamped() if options.wrong_type else self.odometry()
            if options.cart:
                message = Float64MultiArray(data=[self.pose[0], self.twist[0], self.own_time])
            self.in_flight.append((self.now + options.delay, message))
            if options.rival:
                self.rival.publish(self.odometry(0.75))
        while self.in_flight and self.in_flight[0][0] <= self.now + 1e-6:
            self.odom.publish(self.in_flight.popleft()[1])

    def spin(self, seconds, until=lambda: False):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0 and not until():
            self.executor.spin_once(timeout_sec=min(left, 0.02))

    def call_services(self):
        for name, client in list(self.calls.items()):
            if self.t >= self.options.calls[name]:
                client.wait_for_service(60)
                reply = self.calls.pop(name).call_async(Trigger.Request())
                self.spin(60, reply.done)

    def abandoned(self):
        return self.began is not None and not self.node.count_publishers(self.topic)

    def is_paced(self):
        hurried = self.options.joints and self.began is not None and self.status != "replanning"
        return not (self.options.wall or hurried)

    def run(self):
        silent, pacer = False, Pacer()
        if self.options.wall:
            self.now = due = time.time()
        while not self.abandoned():
            heard = self.heard
            self.report()
            self.call_services()
            if self.options.wall:
                due += 1 / TICKS
                self.spin(due - time.time())
            elif self.began is None:
                if self.node.count_publishers(self.topic):
                    self.command = [0.0] * len(self.command)
                self.spin(IDLE_TICK, lambda: self.began is not None)
            else:
                # Once it has been stopped for good, the controller only awaits the last odometry.
                patience = IDLE_TICK if silent and not any(self.command) else PATIENCE
                self.spin(patience, lambda heard=heard: self.heard > heard or self.abandoned())
                silent = self.heard == heard
            while self.is_paced() and pacer.holds():
                self.spin(GLANCE)
            self.advance(time.time() - self.now if self.options.wall else 1 / TICKS)
            self.ticks += 1
        self.spin(0.1)
        log("left", command=self.command)


if __name__ == "__main__":
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    Robot(Options(**json.loads(sys.argv[1]))).run()

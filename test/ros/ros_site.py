"""Unicycles and a server's clients, written without stl_pi2, on a clock that the test moves.

Each line of stdin names a method of Site and its arguments, and is answered on stdout. Time
passes only within `run`, one tick for each command, and never while the server computes.
"""

import json
import math
import sys
import time

import rclpy
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, Twist
from nav_msgs.msg import Odometry
from pacing import GLANCE, Pacer
from rclpy.action import ActionClient
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Bool, String
from std_srvs.srv import Trigger

TICK = 0.1  # s
PATIENCE = int(
    __import__("os").environ.get("P", 100)
)  # s of the wall; only a failing test waits this long


def pose_at(x, y, yaw=0.0, frame="map"):
    message = PoseStamped()
    message.header.frame_id = frame
    message.pose.position.x, message.pose.position.y = float(x), float(y)
    message.pose.orientation.z, message.pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    return message


def plain(value):
    if hasattr(value, "get_fields_and_field_types"):
        return {name: plain(getattr(value, name)) for name in value.get_fields_and_field_types()}
    return value if isinstance(value, str | int | float) else list(map(plain, value))


class Site:
    def __init__(self, poses):
        self.node = node = rclpy.create_node("site")
        self.executor = rclpy.executors.SingleThreadedExecutor()
        self.executor.add_node(node)
        self.poses, self.ticks, self.pacer = poses, 0, Pacer()
        self.commands = dict.fromkeys(poses, (0.0, 0.0))
        self.heard, self.blind = set(), False
        self.jobs, self.server, self.goals, self.senders = {}, {}, [], {}
        self.clock = node.create_publisher(Clock, "/clock", 1)
        self.odometry = {name: node.create_publisher(Odometry, f"{name}/odom", 1) for name in poses}
        for name in poses:
            node.create_subscription(Twist, f"{name}/cmd_vel", self.listener(name), 100)
        node.create_subscription(DiagnosticArray, "jobs", self.on_jobs, 100)
        self.senders["call"] = node.create_publisher(Bool, "call", 10)

    def listener(self, name):
        def on_command(message):
            self.commands[name] = message.linear.x, message.angular.z
            self.heard.add(name)

        return on_command

    def on_jobs(self, message):
        self.server, *jobs = (
            {"name": status.name, "state": status.message}
            | {pair.key: pair.value for pair in status.values}
            for status in message.status
        )
        self.jobs |= {job["name"]: job for job in jobs}

    def spin(self, until, seconds=PATIENCE):
        end = time.monotonic() + seconds
        while not until():
            if time.monotonic() > end:
                assert seconds < PATIENCE
                return
            self.executor.spin_once(timeout_sec=GLANCE)

    def tick(self):
        for name, (speed, turn) in self.commands.items():
            x, y, yaw = self.poses[name]
            x += TICK * speed * math.cos(yaw + turn * TICK / 2)
            y += TICK * speed * math.sin(yaw + turn * TICK / 2)
            self.poses[name] = x, y, yaw + TICK * turn
        self.ticks += 1
        now = Time(sec=500 + self.ticks // 10, nanosec=self.ticks % 10 * 10**8)
        self.heard.clear()
        for name, (speed, turn) in self.commands.items():
            message = Odometry(child_frame_id="base_link")
            message.header.stamp, message.header.frame_id = now, "map"
            message.pose.pose = pose_at(*self.poses[name]).pose
            message.pose.pose.position.x += math.nan if self.blind else 0.0
            message.twist.twist.linear.x, message.twist.twist.angular.z = speed, turn
            self.odometry[name].publish(message)
        self.clock.publish(Clock(clock=now))
        is_served = self.server.get("state") == "serving" and not self.blind
        self.spin(lambda: len(self.heard) == len(self.poses), 2.0 if is_served else 0.03)
        self.spin(lambda: not self.pacer.holds())

    def run(self, seconds=0.0, until="True"):
        """Return the true poses at each tick. `until` is an expression in this object's fields."""
        path, began = [], time.monotonic()
        while len(path) < round(seconds / TICK) or not eval(until, vars(self).copy()):
            assert time.monotonic() < began + PATIENCE, f"{until} never came true"
            self.tick()
            path.append([part for pose in self.poses.values() for part in pose])
        return path

    def look(self):
        self.spin(lambda: False, 0.05)
        return {key: vars(self)[key] for key in ("jobs", "server", "goals", "commands")}

    def turn_clock_back(self, seconds):
        self.ticks -= round(seconds / TICK)

    def set_blind(self, blind):
        self.blind = blind

    def publish(self, topic, content):
        """Publish, and hold the clock until the server tells of the job."""
        kinds = {bool: Bool, str: String}
        message = (
            pose_at(*content) if isinstance(content, list) else kinds[type(content)](data=content)
        )
        if topic not in self.senders:
            self.senders[topic] = self.node.create_publisher(type(message), topic, 10)
        self.spin(self.senders[topic].get_subscription_count)
        count = self.server["jobs"]
        self.senders[topic].publish(message)
        self.spin(lambda: isinstance(content, bool) or self.server["jobs"] != count)
        return f"job {self.server['jobs']}"

    def call(self, service, kind=Trigger):
        client = self.node.create_client(kind, service)
        self.spin(client.service_is_ready)
        replies = []
        while not any(reply.done() for reply in replies):  # one may be lost during discovery
            replies.append(client.call_async(kind.Request()))
            self.spin(lambda: any(reply.done() for reply in replies), 2.0)
        return plain(next(reply for reply in replies if reply.done()).result())

    def state_of(self, node):
        from lifecycle_msgs.srv import GetState

        return self.call(f"{node}/get_state", GetState)["current_state"]["label"]

    def act(self, action, places):
        """Send an action's goal. Its feedback and result go into the entry of `goals` returned."""
        from nav2_msgs.action import FollowWaypoints, NavigateToPose

        poses = [pose_at(*place) for place in places]
        kind = FollowWaypoints if action.endswith("waypoints") else NavigateToPose
        goal = kind.Goal(poses=poses) if kind is FollowWaypoints else kind.Goal(pose=poses[0])
        if action not in self.senders:
            self.senders[action] = ActionClient(self.node, kind, action)
            self.spin(self.senders[action].server_is_ready)
        self.goals.append(entry := {"feedback": [], "status": 0})

        def on_feedback(message):
            entry["feedback"].append(plain(message.feedback))

        def on_result(future):
            answer = future.result()
            entry.update(status=answer.status, result=plain(answer.result))

        sent = self.senders[action].send_goal_async(goal, on_feedback)
        self.spin(sent.done)
        self.handle = sent.result()
        self.handle.get_result_async().add_done_callback(on_result)
        self.spin(lambda: entry["feedback"] or entry["status"])
        return len(self.goals) - 1

    def await_feedback(self):
        count = len(self.goals[-1]["feedback"])
        self.spin(lambda: len(self.goals[-1]["feedback"]) > count + 1)
        return self.goals[-1]["feedback"][-1]

    def cancel_goal(self):
        self.spin(self.handle.cancel_goal_async().done)


if __name__ == "__main__":
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    site = Site(json.loads(sys.argv[1]))
    for line in sys.stdin:
        name, arguments = json.loads(line)
        print(json.dumps({"kind": "answer", "value": getattr(site, name)(*arguments)}), flush=True)

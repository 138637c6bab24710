"""An outside node, written without stl_pi2. It logs what it hears as JSON lines.

With `pose` it is also a robot that stands there. Orders on stdin: silence, nan, jump, stop.
"""

import json
import math
import select
import sys
import time

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import ParameterEvent
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray


def log(kind, **facts):
    print(json.dumps({"kind": kind, "at": time.monotonic()} | facts), flush=True)


def on_command(message):
    twist = getattr(message, "twist", message)
    log("command", twist=[twist.linear.x, twist.linear.y, twist.angular.z])


def on_markers(message):
    drawn = [marker for marker in message.markers if marker.action == marker.ADD]
    log(
        "markers",
        names=[[marker.ns, marker.id] for marker in drawn],
        texts=[marker.text for marker in drawn if marker.ns in ("captions", "status")],
        visible=all(marker.color.a > 0 and marker.scale.x > 0 for marker in drawn),
        finite=all(math.isfinite(p.x + p.y) for marker in drawn for p in marker.points),
    )


def on_parameters(message):
    changed = [*message.new_parameters, *message.changed_parameters]
    log("parameters", names=[p.name for p in changed if p.value.double_array_value])


def listen(node, topics):
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    known = {
        "/learner/progress": (Float64MultiArray, lambda m: log("progress", data=list(m.data)), 100),
        "/robustness": (Float64MultiArray, lambda m: log("robustness", data=list(m.data)), 100),
        "/diagnostics": (DiagnosticArray, lambda m: log("status", text=m.status[0].message), 100),
        "/markers": (MarkerArray, on_markers, latched),
        "/live_markers": (MarkerArray, on_markers, latched),
        "/plant_markers": (MarkerArray, on_markers, latched),
        "/parameter_events": (
            ParameterEvent,
            on_parameters,
            1000,
        ),
    }
    for topic in topics:
        kind, callback, quality = known[topic]
        node.create_subscription(kind, topic, callback, quality)


def main(cmd_vel="/bot/cmd_vel", odom="/bot/odom", stamped=False, pose=None, topics=()):
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("probe")
    if cmd_vel:
        node.create_subscription(TwistStamped if stamped else Twist, cmd_vel, on_command, 100)
    listen(node, topics)
    publisher = node.create_publisher(Odometry, odom, 1) if pose else None
    stop, sent = node.create_client(Trigger, "/guide_controller/stop"), 0.0
    executor = rclpy.executors.SingleThreadedExecutor()
    executor.add_node(node)
    log("ready")
    unfound = [*topics, "/robustness"]  # the last shows the controller
    while True:
        if unfound and all(map(node.count_publishers, unfound)):
            unfound = []
            log("found")
        executor.spin_once(timeout_sec=0.005)
        if select.select([sys.stdin], [], [], 0)[0]:
            order = sys.stdin.readline().strip()
            if not order:
                return
            if order == "stop":
                stop.wait_for_service(60)
                stop.call_async(Trigger.Request())
            else:
                pose = {"silence": None, "nan": [math.nan, 0, 0], "jump": [1e308, -1e308, 0]}[order]
        if pose and time.monotonic() - sent > 0.02:
            message, sent = Odometry(), time.monotonic()
            message.header.stamp = node.get_clock().now().to_msg()
            position, turn = message.pose.pose.position, message.pose.pose.orientation
            position.x, position.y = float(pose[0]), float(pose[1])
            turn.z, turn.w = math.sin(pose[2] / 2), math.cos(pose[2] / 2)
            publisher.publish(message)


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))

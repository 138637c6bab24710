"""Publishes a seeded run with three kinds of QoS, and writes what a recorder hears of it as a bag.

It prints each status of /diagnostics as JSON, and falls silent after the run.
"""

import json
import random
import sys
import time

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PointStamped
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from std_msgs.msg import String

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
BEST_EFFORT = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
TOPICS = {
    "/mode": (String, "std_msgs/msg/String", LATCHED),
    "/fast": (PointStamped, "geometry_msgs/msg/PointStamped", BEST_EFFORT),
    "/slow": (PointStamped, "geometry_msgs/msg/PointStamped", QoSProfile(depth=1000)),
}


def main(path):
    rclpy.init()
    node, heard, levels = rclpy.create_node("talker"), [], {}

    def keeper(topic):
        return lambda data, info: heard.append((info["received_timestamp"], topic, data))

    def show(array):
        for status in array.status:
            levels[status.name] = ord(status.level)
            print(
                json.dumps(
                    {"kind": status.name, "level": ord(status.level), "text": status.message}
                ),
                flush=True,
            )

    def spin(seconds):
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            rclpy.spin_once(node, timeout_sec=max(end - time.monotonic(), 0))

    def send(publisher, x):
        message = PointStamped()
        message.header.stamp = node.get_clock().now().to_msg()
        message.point.x = x
        publisher.publish(message)

    node.create_subscription(DiagnosticArray, "/diagnostics", show, 100)
    for topic, (kind, _, quality) in TOPICS.items():
        node.create_subscription(kind, topic, keeper(topic), quality, raw=True)
    mode = node.create_publisher(String, "/mode", LATCHED)
    mode.publish(String(data="work"))  # long before the monitor subscribes
    fast = node.create_publisher(PointStamped, "/fast", BEST_EFFORT)
    slow = node.create_publisher(PointStamped, "/slow", 1000)
    while not levels or any(levels.values()) or fast.get_subscription_count() < 2:
        send(fast, 0.0)
        send(slow, 0.0)
        spin(0.05)
    spin(0.2)

    # A second publisher that promises less than the first.
    other = node.create_publisher(PointStamped, "/slow", BEST_EFFORT)
    node.destroy_subscription(next(s for s in node.subscriptions if s.topic_name == "/slow"))
    node.create_subscription(PointStamped, "/slow", keeper("/slow"), BEST_EFFORT, raw=True)
    while other.get_subscription_count() < 2:
        send(fast, 0.0)
        send(slow, 0.0)
        spin(0.05)
    draw = random.Random(0)
    for step in range(130):
        calm = not 30 <= step < 100
        send(fast, 0.0 if calm else draw.gauss(0, 1))
        if step % 3 == 0:
            send(other if step % 2 else slow, 0.0 if calm else draw.gauss(0, 1))
        spin(draw.uniform(0.005, 0.02))
    spin(0.1)
    types = get_typestore(Stores.ROS2_JAZZY)
    with Writer(path, version=9, storage_plugin=StoragePlugin.MCAP) as writer:
        connections = {
            topic: writer.add_connection(topic, name, typestore=types)
            for topic, (_, name, _) in TOPICS.items()
        }
        for received, topic, data in sorted(heard):
            writer.write(connections[topic], received, data)
    spin(600)


if __name__ == "__main__":
    main(sys.argv[1])

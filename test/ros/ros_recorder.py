"""Records /bot/odom and /bot/cmd_vel as `ros2 bag record` does: raw, and by the wall clock."""

import select
import sys

import rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

TOPICS = {
    "/bot/odom": (Odometry, "nav_msgs/msg/Odometry"),
    "/bot/cmd_vel": (Twist, "geometry_msgs/msg/Twist"),
}


def main(path):
    rclpy.init()
    node, heard = rclpy.create_node("recorder"), []
    quality = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)

    def keeper(topic):
        # Not the time of the callback, which a busy machine would delay.
        return lambda data, info: heard.append((info["received_timestamp"], topic, data))

    for topic, (kind, _) in TOPICS.items():
        node.create_subscription(kind, topic, keeper(topic), quality, raw=True)
    while not heard:  # discovery may take seconds, and would lose the episode's start
        rclpy.spin_once(node, timeout_sec=0.05)
    print("recording", flush=True)
    while "guide_controller" not in node.get_node_names():
        rclpy.spin_once(node, timeout_sec=0.05)
    print("knows the controller", flush=True)
    while not select.select([sys.stdin], [], [], 0)[0]:
        rclpy.spin_once(node, timeout_sec=0.05)
    types = get_typestore(Stores.ROS2_JAZZY)
    with Writer(path, version=9, storage_plugin=StoragePlugin.MCAP) as writer:
        connections = {
            topic: writer.add_connection(topic, name, typestore=types)
            for topic, (_, name) in TOPICS.items()
        }
        for received, topic, data in sorted(heard):
            writer.write(connections[topic], received, data)


if __name__ == "__main__":
    main(sys.argv[1])

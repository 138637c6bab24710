"""Drives a learnt policy safely: progress, safety, replanning, time and odometry. No rclpy."""

"""What robots report and take: frames, clocks, odometry and twists. It needs no rclpy."""

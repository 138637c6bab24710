"""`monitor --live`, without rclpy: rules on ROS messages as they arrive."""

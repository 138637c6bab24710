"""ROS bags as recordings, through the `rosbags` library."""

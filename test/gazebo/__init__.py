"""A test rig: physical robots in Gazebo Classic, behind the topics of a ROS 2 robot."""

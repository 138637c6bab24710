"""A world and a bridge for current Gazebo (gz-sim with ros_gz), generated from a scenario."""

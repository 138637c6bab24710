<?xml version="1.0"?>
<package format="3">
  <name>stl_pi2</name>
  <version>0.1.0</version>
  <description>Learn feedback policies for signal temporal logic tasks, and run them in ROS 2</description>
  <maintainer email="maintainers@stl-pi2.example">The stl_pi2 maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>rclpy</exec_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>

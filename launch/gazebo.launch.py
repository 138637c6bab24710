"""Drives the policy of `run:=FOLDER` in a Gazebo world that is made from its scenario."""

from stl_pi2.ros.launching import gazebo_launch


def generate_launch_description():
    return gazebo_launch()

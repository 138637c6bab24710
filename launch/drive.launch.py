"""Drives the policy of `run:=FOLDER` on outside robots."""

from stl_pi2.ros.launching import driving_launch


def generate_launch_description():
    return driving_launch()

"""Learns `lobby` through the nodes, and then drives it among a crate and people."""

from stl_pi2.ros.launching import learning_launch


def generate_launch_description():
    return learning_launch("lobby")

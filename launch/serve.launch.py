"""Serves the site of `scenario:=FILE`: it keeps the standing rules, and takes jobs."""

from stl_pi2.ros.launching import serving_launch


def generate_launch_description():
    return serving_launch()

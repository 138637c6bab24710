"""Driving robots over cmd_vel and odom."""

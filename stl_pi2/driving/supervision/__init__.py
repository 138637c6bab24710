"""Decides which plan the control loop follows, and when the task is lost."""

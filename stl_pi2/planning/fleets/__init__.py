"""Robots that take turns: prioritized planning along fixed paths, with lay-bys."""

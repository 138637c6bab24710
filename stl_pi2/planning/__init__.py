"""Finds cheap trajectories that meet the task, from the known g(x) and the drift seen so far.

Trajectories here are arrays (states, candidates, knots): many candidates move together.
"""

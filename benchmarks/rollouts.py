"""Rollouts of `complex` on one core: the compiled engine against NumPy and JAX."""

from __future__ import annotations

import functools
from unittest import mock

import numpy as np

from benchmarks.complex_by_hand import with_jax, with_numpy
from benchmarks.measuring import best_seconds, one_core, print_header, print_row
from stl_pi2.api import learn
from stl_pi2.scenario.loading import load_scenario
from stl_pi2.simulation.engine import aligned_memory, values_per_episode
from stl_pi2.simulation.simulator import make_engine

EPISODES = 100
ROUNDS = 5


@mock.patch("stl_pi2.simulation.compiled._BREAK_EVEN_STEPS", 0)  # compile at once
def main() -> None:
    with one_core():
        # Halfway through learning, when the funnels are tight and the guide has most to do.
        scenario = load_scenario("complex", {"learning.max_episodes": 2600})
        problem, policy = scenario.problem, learn(scenario, method="paper").policy
        shape = (problem.steps, len(problem.input_names), EPISODES)
        offsets = np.random.default_rng(0).normal(0, 0.004, shape).cumsum(axis=0)
        memory = aligned_memory(EPISODES * values_per_episode(problem))  # as the simulator does
        engines = {
            name: functools.partial(
                make_engine(problem, scenario.plant, choice).roll_out,
                *(policy, EPISODES, offsets, None, memory),
            )
            for name, choice in (("compiled engine", "compiled"), ("NumPy engine", "numpy"))
        }
        by_hand = {
            "NumPy, by hand for this scenario": with_numpy(policy, offsets),
            "JAX, Cholesky solve": with_jax(policy, offsets, unrolled=False),
            "JAX, unrolled solve": with_jax(policy, offsets, unrolled=True),
        }
        states = {name: run().states[1:].copy() for name, run in engines.items()}
        states |= {name: np.swapaxes(run()[0], 1, 2) for name, run in by_hand.items()}
        errors = {
            name: np.abs(own - states["compiled engine"]).max() for name, own in states.items()
        }
        if not all(error < 1e-8 for error in errors.values()):
            raise SystemExit(f"the trajectories differ, so the times do not compare: {errors}")

        # In turns, so that a busy spell of the machine falls on all alike.
        contenders = engines | by_hand
        rounds = [[best_seconds(run, 2) for run in contenders.values()] for _ in range(ROUNDS)]
    seconds = np.min(rounds, axis=0)
    print_header(
        f"{EPISODES} episodes of {problem.steps} steps, in float64; compiling is not counted.",
        *("Rollouts by", "ns per step of an episode", "Ratio", "Largest difference in the states"),
    )
    for name, taken in zip(contenders, seconds, strict=True):
        each = 1e9 * taken / (EPISODES * problem.steps)
        print_row(name, f"{each:,.0f}", f"{taken / seconds[0]:.1f}", f"{errors[name]:.0e}")

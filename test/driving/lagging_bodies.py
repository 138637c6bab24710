"""Robots that move between commands, with flaws that no plan knows of."""

import dataclasses
import math

import numpy as np

from stl_pi2.results.driven import DrivenEpisode
from stl_pi2.scenario.safety import breaches
from stl_pi2.simulation.engine import NumpyEngine


@dataclasses.dataclass(frozen=True)
class Flaws:
    command_rate: float = 30.0  # Hz
    period: float = 0.0  # of the odometry; 0 measures at each command
    delay: float = 0.0
    lag: float = 0.0  # the time constant of the inputs
    acceleration: float = math.inf  # of each input
    gain: tuple = (1.0,)  # of the inputs
    wind: tuple = (0.0,)  # on the rates
    jitter: float = 0.0  # of the measured state


def drive_body(run, driver, flaws=Flaws(), *, plant=None, disturb=None, substeps=3):  # noqa: B008
    """Return the true episode, and its breaches of safety clauses at all the fine steps.

    `disturb(time, before, after)` may change the state after each fine step.
    """
    problem = run.scenario.problem
    engine, random = NumpyEngine(problem, plant or run.scenario.plant), np.random.default_rng(0)
    step = 1 / flaws.command_rate / substeps
    states, inputs, applied = [problem.start], [], problem.start_inputs
    measured_at, seen = -math.inf, problem.start
    while (time := len(inputs) * step) < problem.horizon + step or not driver.finished:
        if len(inputs) % substeps == 0:
            if time - measured_at >= flaws.period - 1e-9:
                seen = states[max(len(inputs) - round(flaws.delay / step), 0)]
                measured_at, seen = time, seen + flaws.jitter * random.standard_normal(len(seen))
            command = driver(time, seen)
        change = (command - applied) * min(step / flaws.lag, 1) if flaws.lag else command - applied
        applied = applied + np.clip(change, -flaws.acceleration * step, flaws.acceleration * step)
        after = engine.step(states[-1], applied * flaws.gain, step, np.array(flaws.wind), time)
        if disturb:
            disturb(time, states[-1], after)
        states.append(after)
        inputs.append(applied)

    times = step * np.arange(len(states))

    def sampled(dt):
        grid = dt * np.arange(max(round(problem.horizon / dt), int(times[-1] / dt)) + 1)
        sums = np.vstack([0 * applied, step * np.cumsum(inputs, axis=0)])
        path, sums = (
            np.column_stack([np.interp(grid, times, column) for column in np.transpose(values)])
            for values in (states, sums)
        )
        return path, np.diff(sums, axis=0) / dt

    parts = math.ceil(problem.dt / step)
    fine = dataclasses.replace(
        problem, dt=problem.dt / parts, steps=problem.steps * parts, between_samples=True
    )
    path, held = sampled(fine.dt)
    found = breaches(fine, path[: fine.steps + 1], held[: fine.steps])
    return DrivenEpisode.of(run.scenario, *sampled(problem.dt), driver=driver), found

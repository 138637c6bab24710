"""A differential drive among things that only its sensors show, for the benchmarks of those.

Time is simulated, and all work is charged at its CPU time. The robot keeps to its old command for
as long as a cycle takes, sensing included. A plan from the background comes as late as it would on
a second core. The pose is exact, and the drive has acceleration limits but no other lag.
"""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from unittest import mock

import numpy as np

import stl_pi2
from stl_pi2.driving.avoidance import avoidance
from stl_pi2.driving.supervision import supervisor
from stl_pi2.driving.supervision.worker import Worker

CONTROL_PERIOD = 0.05
SENSOR_PERIOD = 0.1
_PLANT_STEP = 0.01


class _Clock:
    now = 0.0
    beside = 0.0  # CPU seconds of the background in this cycle


class _ChargedWorker(Worker):
    """Works at once, and hands over the result when the simulation has caught up."""

    def __init__(self, job, *, background: bool) -> None:
        began = time.process_time()
        super().__init__(job, background=False)
        self.seconds = time.process_time() - began
        self._due = _Clock.now + self.seconds
        _Clock.beside += self.seconds

    done = property(lambda self: _Clock.now >= self._due, lambda self, value: None)


def charged_driver(run: stl_pi2.Run, **options) -> stl_pi2.Driver:
    """Return a Driver whose background is simulated, as is from now on any in this process."""
    supervisor.Worker = avoidance.Worker = _ChargedWorker
    return stl_pi2.Driver(run, background=True, **options)


def tracking_alone() -> AbstractContextManager[object]:
    """Leave the tracking law, the safety filter and the detours to themselves."""
    return mock.patch.object(avoidance.Avoidance, "steer", return_value=None)


def worlds_folder() -> Path:
    if "STL_PI2_WORLDS" not in os.environ:
        raise SystemExit(
            "set STL_PI2_WORLDS to the folder with barn.npz, zara01.csv and zara02.csv"
        )
    return Path(os.environ["STL_PI2_WORLDS"])


def drive(
    driver: stl_pi2.Driver,
    sense: Callable[[float, np.ndarray], Callable[[], None]],
    seconds: float,
    cycle_times: list[tuple[float, float]] | None = None,
) -> Iterator[tuple[float, np.ndarray, float]]:
    """Yield the time, the true pose and the speed. `sense` measures, and returns the telling."""
    pose = driver.problem.start.copy()
    limits = driver.problem.acceleration_limits
    velocity, command = np.zeros(2), np.zeros(2)
    now = next_call = next_sensing = 0.0
    pending: tuple[float, np.ndarray] | None = None
    while now < seconds:
        if pending is None and now >= next_call - 1e-9:
            tell = None
            if now >= next_sensing - 1e-9:
                tell = sense(now, pose)
                next_sensing += SENSOR_PERIOD * (1 + (now - next_sensing + 1e-9) // SENSOR_PERIOD)
            _Clock.now, _Clock.beside = now, 0.0
            began = time.process_time()
            if tell:
                tell()
            inputs = driver(now, pose)
            took = time.process_time() - began - _Clock.beside
            if cycle_times is not None:
                cycle_times.append((took, _Clock.beside))
            pending = now + took, inputs
            next_call = now + CONTROL_PERIOD
        if pending is not None and now + _PLANT_STEP / 2 >= pending[0]:
            command, pending = pending[1], None
        velocity += np.clip(command - velocity, -limits * _PLANT_STEP, limits * _PLANT_STEP)
        heading = pose[2] + velocity[1] * _PLANT_STEP / 2
        rates = [velocity[0] * math.cos(heading), velocity[0] * math.sin(heading), velocity[1]]
        pose = pose + _PLANT_STEP * np.array(rates)
        now += _PLANT_STEP
        yield now, pose, float(velocity[0])

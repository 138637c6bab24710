"""Replanning beside the control loop."""

import contextlib
import itertools
import sys
import threading
import time

import numpy as np
import pytest
from driving_cases import drive, learnt, speeds

from stl_pi2 import Driver
from stl_pi2.driving import real_time
from stl_pi2.driving.supervision import supervisor
from stl_pi2.driving.supervision.worker import Worker
from stl_pi2.replaying import Push, drive_simulated


def replanning_threads():
    return [thread for thread in threading.enumerate() if thread.name == "replan"]


def test_commands_flow_while_a_plan_is_made_in_the_background(monkeypatch):
    run, allowed, plan, statuses = learnt("integrator"), threading.Event(), supervisor.replan, {}
    monkeypatch.setattr(supervisor, "replan", lambda *a, **k: allowed.wait(60) and plan(*a, **k))
    driver = Driver(run, background=True)

    def before(now, state):
        statuses[round(now, 1)] = driver.status
        if round(now, 1) == 3:
            state += -0.3, -1.0
        if round(now, 1) == 4:
            allowed.set()
            while replanning_threads():
                time.sleep(0.01)

    episode = drive(run, driver, before)
    assert statuses[3.1] == statuses[4.0] == "replanning"
    assert episode.satisfied and speeds(episode)[31:40].max() < 0.05


def test_a_slow_replan_hides_neither_a_push_nor_a_missed_deadline(monkeypatch):
    run, released = learnt("integrator"), threading.Event()
    monkeypatch.setattr(supervisor, "replan", lambda *given, **named: released.wait(60) and None)
    driver = Driver(run, background=True)

    def before(now, state):
        if 2 <= now < 5.05:
            state[:] = driver.plan.state_at(2.0)  # held, until a new plan is asked for
        if round(now, 1) == 5.5:
            assert driver.status == "replanning"
            state[1] += 1.5

    try:
        episode = drive(run, driver, before)
    finally:
        released.set()
    assert speeds(episode)[51:54].min() > 0.1 > speeds(episode)[56:].max()
    assert episode.events[-1].kind == "lost" and episode.events[-1].start < 9.5


@pytest.mark.parametrize(
    ("in_calls", "between_calls", "status"),
    [
        (0.001, 0.099, "replanning"),
        (0.06, 0.04, "replanning"),  # a timer, with slow calls
        (0.06, 0.1, "replanning"),  # a loop that sleeps for a step after each call
        (0.001, 0.001, "driving"),
        (0.06, 0.001, "driving"),  # a simulation on a slow machine
        (0.13, 0.001, "driving"),
    ],
)
def test_only_a_loop_in_real_time_replans_in_the_background(
    in_calls, between_calls, status, monkeypatch
):
    wall = itertools.accumulate(itertools.cycle([between_calls, in_calls]))
    monkeypatch.setattr(real_time, "monotonic", lambda: next(wall))
    with contextlib.closing(Driver(learnt("integrator"))) as driver:
        for step, state in enumerate(driver.plan.states[:31]):
            driver(0.1 * step, state + (step == 30) * np.array([-0.3, -1.0]))
        assert driver.status == status


def test_a_cancelled_replan_leaves_the_switch_interval_short_for_the_next():
    gates, started = [], threading.Semaphore(0)

    def start():
        gates.append(gate := threading.Event())
        worker = Worker(lambda: started.release() or gate.wait(60), background=True)
        assert started.acquire(timeout=60)
        return worker

    def finish(index):
        gates[index].set()
        threads[index].join(60)

    for thread in replanning_threads():
        thread.join(60)
    usual = sys.getswitchinterval()
    start().cancel()
    threads = replanning_threads()
    start()
    threads += set(replanning_threads()) - set(threads)
    finish(0)
    assert sys.getswitchinterval() < usual / 10
    finish(1)
    assert sys.getswitchinterval() == usual


def test_a_planner_that_fails_stops_the_robot_and_says_why(monkeypatch):
    monkeypatch.setattr(supervisor, "replan", lambda *given, **named: 1 / 0)
    episode = drive_simulated(learnt("integrator"), [Push("bot", 7.0, (-2.0, -1.0))])
    assert "ZeroDivisionError" in str(episode) and not episode.inputs[71:].any()

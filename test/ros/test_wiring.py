import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stl_pi2
from stl_pi2.cli.main import main
from stl_pi2.driving.bases import Base
from stl_pi2.driving.frames import composed
from stl_pi2.ros.driving.recording import Recording
from stl_pi2.ros.simulated_robots import Flaws, SimulatedRobots


def wired(name="simple", **robot):
    return stl_pi2.load_scenario(name, {"ros.robots.robot": robot})


@pytest.mark.parametrize(
    ("keys", "topics"),
    [
        ({}, ("robot/cmd_vel", "robot/odom")),
        ({"namespace": ""}, ("cmd_vel", "odom")),
        ({"namespace": "/"}, ("/cmd_vel", "/odom")),
        ({"namespace": "a/b", "odom": "/model/m/odometry"}, ("a/b/cmd_vel", "/model/m/odometry")),
    ],
)
def test_topics(keys, topics):
    wiring = wired(**keys).wiring.robots[0]
    assert (wiring.cmd_vel, wiring.odom) == topics


@pytest.mark.parametrize(
    ("ros", "cause"),
    [
        ({"robots": {"robt": {}}}, "did you mean 'robot'"),
        ({"robots": {"robot": {"odom": "my odom"}}}, "not a ROS name"),
        ({"robots": {"robot": {"odom": "cmd_vel"}}}, "used twice"),
        ({"robots": {"robot": {"look_ahead": 0.1}}}, "for an integrator"),
        ({"reset": "teleport"}, "needs reset_service"),
        ({"odom_timeout": 0}, "greater than 0"),
    ],
)
def test_mistakes(ros, cause):
    with pytest.raises(stl_pi2.InputError, match=cause):
        stl_pi2.load_scenario("simple_unicycle", {"ros": ros})


def test_only_the_wiring_of_a_run_can_change(hop, capsys):
    assert main(["drive", str(hop), "--set", "min_robustness=0"]) == 2
    assert "only the keys under 'ros'" in capsys.readouterr().err


@given(st.floats(-7, 7), st.floats(-1, 1), st.floats(-1, 1), st.sampled_from([0.1, 0.5]))
def test_the_look_ahead_point_moves_along_the_input(yaw, x, y, ahead):
    scenario = wired(look_ahead=ahead, max_turn_rate=4)
    base = Base(scenario.problem.robots[0], scenario.wiring.robots[0])
    pose, inputs = np.array([1, 2, 0, yaw]), np.array([x, y])
    twist = base.twist(np.zeros(2), inputs, yaw)
    velocity = (base.state(composed(pose, 1e-6 * twist), twist) - base.state(pose, twist)) / 1e-6
    assert twist[1] == 0 and abs(twist[3]) <= 4 + 1e-12
    slowed = max(1, abs(y * np.cos(yaw) - x * np.sin(yaw)) / ahead / 4)
    assert velocity == pytest.approx(inputs / slowed, abs=1e-4)


def test_a_recording_is_put_on_the_grid_by_time():
    problem = stl_pi2.load_scenario("simple", {"horizon": 1, "dt": 0.25}).problem
    recording = Recording(problem)
    recording.measured[0] += [(t, np.array([t, 2 * t])) for t in (-0.1, 0.13, 0.2, 0.8)]
    recording.commanded += [(0.0, np.array([1.0, 0])), (0.3, np.array([0, 1.0]))]
    states, inputs = recording.on_grid()
    assert states[:4, 1] == pytest.approx([0, 0.5, 1, 1.5]) and np.isnan(states[4]).all()
    assert inputs[:3] == pytest.approx(np.array([[1, 0], [0.2, 0.8], [0, 1]]))


@pytest.mark.parametrize(
    ("flaws", "speed"),
    [(Flaws(), 1), (Flaws(lag=0.1), 0.5), (Flaws(max_acceleration=2), 0.2), (Flaws(slip=0.1), 0.9)],
)
def test_flaws_slow_a_simulated_robot(flaws, speed):
    robots = SimulatedRobots(wired("simple_unicycle"), flaws, np.random.default_rng(0))
    robots.advance([np.array([1.0, 0, 0, 0])], 0.1)
    pose, twist = robots.reports()[0]
    assert twist[0] == pytest.approx(speed) and pose[0] == pytest.approx(3.5 - 0.1 * speed)

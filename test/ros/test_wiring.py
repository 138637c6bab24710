import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from wired_cases import CAR_WIRING, run_for, scenario_for

import stl_pi2
from stl_pi2.cli.main import main
from stl_pi2.robot_io.frames import compose_poses
from stl_pi2.robot_io.mobile_base import MobileBase
from stl_pi2.ros.driving.recording import Recording
from stl_pi2.ros.simulated_robots import Flaws, SimulatedRobots
from stl_pi2.scenario.safety import breaches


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
    base = MobileBase(scenario.problem.robots[0], scenario.wiring.robots[0])
    pose, inputs = np.array([1, 2, 0, yaw]), np.array([x, y])
    twist = base.twist(np.zeros(2), inputs, yaw)
    velocity = (
        base.state(compose_poses(pose, 1e-6 * twist), twist) - base.state(pose, twist)
    ) / 1e-6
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


def test_a_wall_that_odometry_shows_between_two_clear_samples_is_a_breach():
    problem = scenario_for("dock", {"dt": 1}).problem
    recording = Recording(problem)
    for time in np.arange(0, 6.01, 0.05):
        swerve = 0.35 * np.sin(np.pi * time) * (2 < time < 3)
        recording.measure(0, time, np.array([0.4 * time, swerve - 0.1, 0]))
    recording.command(0.0, np.zeros(2))
    assert not breaches(problem, *recording.on_grid())
    (found,) = recording.breaches()
    assert found.time == pytest.approx(2.5, abs=0.05) and found.robustness < -0.19


@pytest.mark.parametrize(
    ("name", "ros", "cause"),
    [
        ("dock", {"robots": {"bot": {"odom": ""}}}, "name a 'pose' topic"),
        ("dock", {"robots": {"bot": {"tf": "tf"}}}, "needs 'map_frame'"),
        ("dock", {"robots": {"bot": {"pose": "p", "map_frame": "map"}}}, "choose either"),
        ("dock", {"robots": {"bot": {"state": "s"}}}, "for a model of your own"),
        ("dock", {"models": {"unicycle": {}}}, "unknown model of your own"),
        ("drone", {"robots": {"bot": {"look_ahead": 0.1}}}, "for an integrator"),
        ("cart", {"robots": {"bot": {"odom": "o"}}}, "travels as arrays"),
        ("cart", {"models": {"cart": {"stop": [-3]}}}, "at least -1"),
        (
            "car",
            {"models": {"car": {"twist": {"linear_x": "v"}}}},
            "nothing gives the state 'theta'",
        ),
        ("car", {"models": {"car": {"twist": {"linear": "v"}}}}, "did you mean 'linear_"),
        ("car", {"models": {"car": CAR_WIRING | {"odometry": {"theta": "yew"}}}}, "mean 'yaw'"),
    ],
)
def test_mistakes_in_frames_and_models(name, ros, cause):
    with pytest.raises(stl_pi2.InputError, match=cause):
        scenario_for(name, {"ros": ros})


@pytest.mark.parametrize(("keys", "topic"), [({}, "/tf"), ({"tf": "tf"}, "bot/tf")])
def test_transforms_are_global_unless_the_robot_has_its_own(keys, topic):
    keys = keys | {"map_frame": "/map", "odom_frame": "start"}
    wiring = scenario_for("dock", {"ros.robots.bot": keys}).wiring.robots[0]
    assert (wiring.tf, wiring.map_frame, wiring.odom_frame) == (topic, "map", "world")


@pytest.mark.parametrize("name", ["dock", "stand", "puck", "drone", "car"])
def test_a_twist_and_odometry_give_back_the_inputs_and_the_state(name):
    scenario, random = scenario_for(name), np.random.default_rng(0)
    base = MobileBase(scenario.problem.robots[0], scenario.wiring.robots[0])
    for _ in range(20):
        state = random.uniform(0.2, 1, len(base.robot.start))
        inputs = random.uniform(*scenario.problem.input_bounds.T)
        pose = base.pose(state, yaw=0.7)
        assert base.state(pose, base.twist(state, inputs, pose[3])) == pytest.approx(state)
        after = state + 0.1 * base.carried * base.rates(state, inputs)
        twist = base.twist(after, inputs, pose[3])
        found = base.inputs(twist, state, pose[3], 0.1, time=0.0, guess=0 * inputs)
        assert found == pytest.approx(inputs, abs=1e-6)


def test_a_simulated_model_waits_at_its_start_and_its_time_counts_from_the_first_command():
    scenario = scenario_for("cart", {"robots.bot.start": [0, 1], "plant.drift.bot.v": "t"})
    robots = SimulatedRobots(scenario, Flaws(), np.random.default_rng(0))
    for command in (None, None, np.zeros(1), None):
        robots.advance([command], 0.5)
    assert robots.reports()[0][0] == pytest.approx([1 + 1 / 6, 1 + 1 / 2])


def test_learning_on_a_model_of_ones_own_needs_a_reset_service(capsys):
    assert main(["drive", str(run_for("car")), "--learn"]) == 2
    assert "ros.reset=trigger" in capsys.readouterr().err


SENSED = {"regions.clutter": {"sensed": {}}}
TWO_SENSED = SENSED | {"regions.low": {"sensed": {}}}


def test_a_scan_adds_a_region_and_its_clause_but_not_for_the_learner():
    plain, wired = scenario_for("aisle"), scenario_for("aisle", {"ros.robots.bot.scan": "front"})
    assert wired.wiring.robots[0].scan == "bot/front"
    assert str(wired.problem.open_task).endswith("always clear(bot, obstacles)")
    assert str(wired.problem.task) == str(plain.problem.task)


@pytest.mark.parametrize(
    ("keys", "topics"),
    [({}, ("bot/scan", "")), ({"scan": ""}, ("", "")), ({"costmap": "/grid"}, ("", "/grid"))],
)
def test_a_sensed_region_has_a_scan_unless_told_otherwise(keys, topics):
    wiring = scenario_for("aisle", SENSED | {"ros.robots.bot": keys}).wiring.robots[0]
    assert (wiring.scan, wiring.costmap) == topics


@pytest.mark.parametrize(
    ("text", "topic", "field"),
    [
        ("/desk/button", "/desk/button", "/desk/button.data"),
        ("joy.buttons[2]", "joy", "joy.buttons[2]"),
        ("min(/scan.ranges)", "/scan", "min(/scan.ranges)"),
        ("mode=='a.b'", "mode", 'mode.data == "a.b"'),
    ],
)
def test_a_signal_is_wired_to_a_field(text, topic, field):
    signals = scenario_for("called", {"ros.signals": {"call": text}}).wiring.signals
    assert signals == {"call": (topic, field), "charge": ("charge", "charge.data")}


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"ros.robots.bot": {"scan": "a", "costmap": "b"}}, "choose either 'scan' or 'costmap'"),
        (TWO_SENSED | {"ros.robots.bot.scan": "a"}, "which of clutter and low"),
        (SENSED | {"ros.robots.bot.sensed_region": "cluter"}, "did you mean 'clutter'"),
        ({"ros.tracks.people": "a"}, "unknown tracked region 'people'"),
        ({"ros.signals.cal": "a"}, "did you mean 'call'"),
        ({"ros.signals.call": "a > 1"}, "not a topic or a field"),
    ],
)
def test_mistakes_in_sensors(overrides, cause):
    with pytest.raises(stl_pi2.InputError, match=cause):
        scenario_for("called", overrides)

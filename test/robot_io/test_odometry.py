import math

import numpy as np
import pytest

from stl_pi2.robot_io.frames import TransformTree, compose_poses, rotate_about_z, wrap_angle
from stl_pi2.robot_io.localisation import PoseLocaliser, TransformLocaliser
from stl_pi2.robot_io.odometry import OdometryPredictor, is_tracking_lost
from stl_pi2.robot_io.twist_frame import TwistFrame

TICK = 1 / 30


def weaving(time):
    return np.array([0.4 + 0.2 * math.sin(3 * time), 0, 0.1, 1.5 * math.sin(4 * time)])


def drive(
    every=1, late=0, reported=lambda t, pose, twist: (pose, twist), obeys=1.0, ticks=120, lag=0
):
    """Return the predictor, and its errors of pose and twist at each tick."""
    predictor, pose, twist = OdometryPredictor(), np.array([1.0, 2, 0, 3]), np.zeros(4)
    sent, errors, command = [], [], twist
    predictor.lag = lag
    for tick in range(ticks):
        now = tick * TICK
        sent.append(reported(now, np.append(pose[:3], wrap_angle(pose[3])), twist))
        if tick >= late and (tick - late) % every == 0:
            predictor.add((tick - late) * TICK, *sent[tick - late])
        if tick >= late:
            estimate, velocity = predictor.predict(now)
            errors.append([np.abs(estimate - pose).max(), np.abs(velocity - twist).max()])
            predictor.commands.add(now, weaving(now))
            command = obeys * weaving(now)
        for _ in range(10):
            twist = twist + (command - twist) * (1 - math.exp(-TICK / 10 / lag) if lag else 1)
            pose = compose_poses(pose, twist * TICK / 10)
    return predictor, np.array(errors)


@pytest.mark.parametrize(("every", "late"), [(1, 0), (6, 0), (10, 0), (10, 6)])
def test_slow_and_late_odometry_is_carried_to_the_present(every, late):
    predictor, errors = drive(every, late)
    assert errors.max() < 0.002 and predictor.twist_frame == TwistFrame.BODY


@pytest.mark.parametrize("every", [1, 10])
@pytest.mark.parametrize("lag", [0, 0.1, 0.3])
def test_a_base_that_answers_slowly_has_its_lag_allowed_for(every, lag):
    predictor, errors = drive(every, lag=lag)
    assert predictor.twist_frame == TwistFrame.BODY and errors[30:, 0].max() < 0.01


@pytest.mark.parametrize("obeys", [1.0, 0.5, 0.0])
def test_the_path_between_slow_messages_keeps_the_corner_where_the_base_stopped(obeys):
    predictor = OdometryPredictor()
    predictor.add(1.0, np.zeros(4), np.zeros(4))
    for time, speed in ((1.0, 0.6), (1.1, 0.0), (1.2, 0.0)):
        predictor.commands.add(time, np.array([speed, 0, 0, 0]))
    predictor.add(1.3, np.array([0.06 * obeys, 0, 0, 0]), np.zeros(4))
    passed = [(time, pose[0]) for time, pose, _ in predictor.interpolated_path()]
    assert np.array(passed) == pytest.approx(np.array([[1.1, 0.06 * obeys], [1.2, 0.06 * obeys]]))


def test_a_robot_that_is_held_is_not_taken_to_move_by_its_commands():
    predictor = OdometryPredictor()
    predictor.commands.add(0.0, np.array([0.5, 0, 0, 1]))
    predictor.add(1.0, np.ones(4), np.zeros(4))
    predictor.commands.add(1.1, np.array([0.5, 0, 0, 1]))
    assert predictor.predict(1.3)[0] == pytest.approx(np.ones(4))


@pytest.mark.parametrize(
    ("twist_of", "frame", "error"),
    [
        (lambda pose, twist: rotate_about_z(twist, pose[3]), TwistFrame.WORLD, 1e-9),
        (lambda pose, twist: 0 * twist, TwistFrame.NONE, 0.01),
        (lambda pose, twist: 3 * twist, TwistFrame.NONE, 0.01),
        (lambda pose, twist: twist + [300, 0, 0, 0], TwistFrame.NONE, 0.01),
        (lambda pose, twist: None, TwistFrame.BODY, 0.01),
    ],
)
def test_a_twist_that_disagrees_with_the_pose_is_reread_or_replaced(twist_of, frame, error):
    predictor, errors = drive(reported=lambda t, pose, twist: (pose, twist_of(pose, twist)))
    assert predictor.twist_frame == frame and errors[30:, 1].max() < error


@pytest.mark.parametrize("in_world", [False, True])
def test_a_current_that_the_wheels_do_not_count_is_not_taken_for_the_world_frame(in_world):
    """The base heads into the current, and so goes along x at the speed that it reports."""
    predictor, frames = OdometryPredictor(), set()
    twist, pose = np.array([0.05, 0, 0, 0]), np.array([0, 0, 0, -math.asin(0.03 / 0.05)])
    predictor.commands.add(0.0, twist)
    for tick in range(150):
        predictor.add(tick * TICK, pose, rotate_about_z(twist, pose[3] * in_world))
        pose = compose_poses(pose, TICK * twist) + [0, TICK * 0.03 * (not in_world), 0, 0]
        frames.add(predictor.twist_frame)
    assert (TwistFrame.WORLD in frames) == in_world


@pytest.mark.parametrize("spike", [[300, 0, 0, 0], [0, 0, 0, -626], [0, 0, 0, math.tau * 3]])
def test_an_implausible_twist_moves_the_estimate_little(spike):
    def reported(time, pose, twist):
        return pose, twist + np.multiply(spike, abs(time - 2) < 0.01)

    assert drive(every=3, reported=reported)[1][:, 0].max() < 0.02


def test_a_teleport_gives_no_speed():
    predictor = OdometryPredictor()
    for tick in range(20):
        there = np.array([6.0 * (tick >= 10), 0, 0, 0])
        predictor.add(tick / 50, there, np.array([300.0 * (tick == 10), 0, 0, 0]))
        assert predictor.predict(tick / 50 + 0.01)[0] == pytest.approx(there)


@pytest.mark.parametrize("obeys", [0.0, 0.5, 1.0])
def test_noise_slip_and_pushes_leave_a_sound_twist_in_use(obeys):
    random, found = np.random.default_rng(0), set()

    def reported(time, pose, twist):
        return pose + random.normal(0, 0.01, 4) + [0.5 * (time // 3), 0, 0, 0], twist

    for ticks in (50, 100, 200, 400):
        found.add(drive(reported=reported, obeys=obeys, ticks=ticks)[0].twist_frame)
    assert found == {TwistFrame.BODY}


@pytest.mark.parametrize(
    ("variance", "before", "lost"),
    [
        (9999, math.inf, True),
        (1e6, 0.01, True),
        (999, 0.01, True),
        (math.nan, 0.01, True),
        (5, 0, False),
        (1e6, math.inf, False),  # a placeholder from the first message on
        (1e6, 1e6, False),
        (2001, 2000, False),  # a filter of velocities alone, after many hours
    ],
)
def test_what_counts_as_a_lost_pose(variance, before, lost):
    assert is_tracking_lost(variance, before) == lost


def rolling(predictor, first, last, speed=0.5):
    for time in np.arange(first, last + 1e-9, 0.1):
        predictor.add(time, np.array([speed * time, 0, 0, 0]), np.array([speed, 0, 0, 0]))


def test_a_late_pose_is_matched_with_the_odometry_of_its_stamp():
    localiser = PoseLocaliser(predictor := OdometryPredictor())
    rolling(predictor, 0, 2)
    localiser.add(1.55, 2.0, np.array([5, 5, 0, math.pi / 2]))
    assert compose_poses(localiser.correction, predictor.pose) == pytest.approx(
        [5, 5.225, 0, math.pi / 2]
    )


def test_amcl_may_be_silent_until_the_robot_has_moved_but_motion_capture_may_not():
    amcl, mocap = PoseLocaliser(predictor := OdometryPredictor()), PoseLocaliser(predictor)
    rolling(predictor, 0, 0)
    amcl.add(-100, 0, np.zeros(4))
    for _ in range(5):
        mocap.add(0, 0, np.zeros(4))
    assert (amcl.silence(60), mocap.silence(60)) == (0, 60)
    rolling(predictor, 0, 2)
    assert amcl.silence(60.5) == 0.5, "a quick start after a long rest outruns its next pose"


def test_a_transform_is_due_again_unless_it_is_static():
    tree, transform = TransformTree(), np.array([1.0, 0, 0, 0, 0, 0, 1])
    moving, static = (TransformLocaliser(tree, "map", frame) for frame in ("odom", "floor"))
    tree.add("floor", "odom", transform, stamp=11, now=10)
    assert moving.correction is None
    tree.add("map", "floor", transform, stamp=0, now=math.inf)
    assert moving.correction == pytest.approx([2, 0, 0, 0])
    assert (moving.silence(13), static.silence(13)) == (3, 0)

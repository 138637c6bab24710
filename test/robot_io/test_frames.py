import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from stl_pi2.robot_io import frames

vectors = st.lists(st.floats(-3, 3), min_size=3, max_size=3)
poses = st.lists(st.floats(-7, 7), min_size=4, max_size=4).map(np.array)
transforms = st.builds(
    lambda at, turn: np.r_[at, Rotation.from_rotvec(turn).as_quat()], *[vectors] * 2
)


def matrix(transform):
    turn = Rotation.from_quat(transform[3:]).as_matrix()
    return np.vstack([np.column_stack([turn, transform[:3]]), [0, 0, 0, 1]])


def flat(x, y, yaw):
    return np.array([x, y, 0, 0, 0, math.sin(yaw / 2), math.cos(yaw / 2)])


@given(transforms, transforms)
def test_transforms_multiply_and_invert_as_matrices_do(a, b):
    assert matrix(frames.compose_transforms(a, b)) == pytest.approx(matrix(a) @ matrix(b), abs=1e-9)
    assert matrix(frames.invert_transform(a)) == pytest.approx(np.linalg.inv(matrix(a)), abs=1e-9)


@given(poses, poses)
def test_an_offset_and_an_origin_can_be_recovered(origin, offset):
    pose = frames.compose_poses(origin, offset)
    assert frames.relative_pose(pose, origin) == pytest.approx(offset, abs=1e-9)
    assert frames.origin_of_frame(offset, pose) == pytest.approx(origin, abs=1e-9)


def test_one_correction_applies_to_many_messages():
    many = np.random.default_rng(0).normal(size=(7, 5))
    pose, transform = np.array([1, 2, 3, 0.5]), flat(1, 2, 0.5)
    for operation, one, others in (
        (frames.compose_poses, pose, many[:4]),
        (frames.compose_transforms, transform, many),
    ):
        singly = np.transpose([operation(one, other) for other in others.T])
        assert operation(one, others) == pytest.approx(singly)


def test_a_body_that_pitches_down_sinks_as_it_goes_forward():
    tilted = np.r_[0, 0, 0, Rotation.from_euler("ZY", [1.0, 0.3]).as_quat()]
    twist = frames.level_twist(tilted, np.array([2.0, 0, 0, 0.1]))
    assert twist == pytest.approx([2 * math.cos(0.3), 0, -2 * math.sin(0.3), 0.1])
    assert frames.pose_of_transform(tilted)[3] == pytest.approx(1.0)


def test_the_tree_goes_through_a_common_ancestor_and_dates_its_oldest_link():
    tree = frames.TransformTree()
    tree.add("/site", "map", flat(1, 0, math.pi / 2), stamp=0, now=math.inf)
    tree.add("site", "odom", flat(1, 2, 0), stamp=7, now=10.0)
    tree.add("site", "odom", flat(1, 2, 0), stamp=7, now=11.0)  # a repeat
    tree.add("site", "odom", np.zeros(7), stamp=8, now=12.0)  # a null quaternion
    transform, renewed = tree.lookup("map", "odom")
    assert frames.pose_of_transform(transform) == pytest.approx([2, 0, 0, -math.pi / 2])
    assert renewed == 10.0
    tree.add("odom", "site", flat(0, 0, 0), stamp=1, now=13.0)  # a loop
    assert tree.lookup("map", "elsewhere") is None

"""The base in TF, and odometry that drifts from it or is a sensor's."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from stl_pi2.robot_io import frames
from stl_pi2.robot_io.base_frame import BaseFrame, odometry_of_base
from stl_pi2.robot_io.frames import TransformTree
from stl_pi2.robot_io.localisation import TransformLocaliser

STILL = np.zeros(6)


def planar(x=0.0, y=0.0, yaw=0.0):
    return np.array([x, y, 0, 0, 0, math.sin(yaw / 2), math.cos(yaw / 2)])


def tree_of(*chains):
    """In a chain such as "a>b-c", > is a link that moves and - a static one."""
    tree = TransformTree()
    for chain in chains:
        words = chain.replace(">", " > ").replace("-", " - ").split()
        for parent, kind, child in zip(words[::2], words[1::2], words[2::2], strict=False):
            tree.add(parent, child, planar(1), stamp=1, now=1 if kind == ">" else math.inf)
    return tree


@pytest.mark.parametrize(
    ("chains", "odom", "child", "base", "is_on_tf"),
    [
        (["map>odom>base_footprint-base_link"], "odom", "base_footprint", "base_footprint", True),
        (["map>odom>base_link-camera"], "odom", "/camera", "base_link", True),
        (["map>odom>camera-base_link"], "odom", "camera", "base_link", True),
        (["map>odom>chassis-camera"], "odom", "camera", "chassis", True),
        (["map>odom>base_footprint"], "odom", "base_link", "base_footprint", True),
        (["map>odom>base_link"], "odom", "", "base_link", True),
        (["map>odom", "base_link-camera"], "odom", "camera", "base_link", False),
        (["map>odom>a/base_link", "odom>b/base_link-b/eye"], "odom", "b/eye", "b/base_link", True),
        (["map>odom>a/base_link"], "odom", "b/base_link", "b/base_link", False),
        (["map>odom>base_link", "map>b_odom>b_body"], "b_odom", "b_body", "b_body", True),
        (["world-map>odom>base_link"], "world", "base_link", "base_link", False),
    ],
)
def test_the_base_is_the_robots_own(chains, odom, child, base, is_on_tf):
    found = BaseFrame(tree_of(*chains), "map", odom, child)
    assert (found.name, found.in_odom() is not None) == (base, is_on_tf)


@pytest.mark.parametrize("seed", range(3))
def test_the_twist_of_the_base_is_the_rate_of_its_pose(seed):
    random, step = np.random.default_rng(seed), 1e-6
    sensor, mount = (
        [*random.normal(size=3), *Rotation.random(None, random).as_quat()] for _ in "ab"
    )
    sensor, mount, twist = np.array(sensor), np.array(mount), random.normal(size=6)
    motion = np.array([*step * twist[:3], *Rotation.from_rotvec(step * twist[3:]).as_quat()])
    base, found = odometry_of_base(sensor, twist, mount)
    later = frames.compose_transforms(frames.compose_transforms(sensor, motion), mount)
    moved = frames.compose_transforms(frames.invert_transform(base), later)
    assert found == pytest.approx(np.array([*moved[:3], 2 * moved[5]]) / step, abs=1e-4)
    many = odometry_of_base(np.tile(sensor[:, None], 3), np.tile(twist[:, None], 3), mount)
    assert np.allclose(many[0].T, base) and np.allclose(many[1].T, found)


@pytest.mark.parametrize("lead", [-3, 0, 3], ids=["tf late", "together", "odometry late"])
@pytest.mark.parametrize("camera", [False, True])
def test_the_pose_follows_tf_while_the_odometry_drifts(lead, camera):
    """The base drives a circle at 1 m/s. Its wheels overstate by 10%, from another origin."""

    def circle(t):
        return planar(math.sin(t), 1 - math.cos(t), t)

    tree, mount = TransformTree(), planar(0.3, 0, 2) if camera else planar()
    tree.add("map", "odom", planar(5), stamp=1, now=0)
    localiser = TransformLocaliser(tree, "map", "odom", "camera" if camera else "base_link")
    for k in range(250):
        t, ahead = k / 50, (k + lead) / 50
        if k == 20:
            tree.add("base_link", "camera", mount, stamp=0, now=math.inf)
        tree.add("odom", "base_link", circle(ahead), stamp=100 + ahead, now=t)
        wheels = frames.compose_transforms(planar(-2, 1, 1), circle(1.1 * t))
        own, _ = localiser.of_base(100 + t, frames.compose_transforms(wheels, mount), STILL)
        pose = frames.compose_poses(localiser.correction, frames.pose_of_transform(own))
        assert localiser.is_ready
        if k > 30:
            assert math.dist(pose[:2], circle(t)[:2] + [5, 0]) < 0.015


def test_odometry_stands_in_only_once_tf_has_had_time_to_bring_the_base():
    localiser, ready = TransformLocaliser(tree_of("map>odom"), "map", "odom", "base_link"), []
    for stamp in (7, 7.5, 8):
        localiser.of_base(stamp, planar(), STILL)
        ready.append(localiser.is_ready)
    assert ready == [False, False, True] and localiser.correction.tolist() == [1, 0, 0, 0]

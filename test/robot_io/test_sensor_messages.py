"""Scans, grids and tracks, from messages to the scenario's frame."""

import math
from types import SimpleNamespace as Message

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from stl_pi2.robot_io.detections import READERS, Associator
from stl_pi2.robot_io.frames import IDENTITY, TransformTree, compose_transforms, pose_of_transform
from stl_pi2.robot_io.grids import level_grid
from stl_pi2.robot_io.placement import Moment, RobotFrames, Unusable
from stl_pi2.robot_io.scans import level_scan, ranges_of, sweep_of

INF, NAN = math.inf, math.nan


def transform(x=0.0, y=0.0, z=0.0, roll=0.0, pitch=0.0, yaw=0.0):
    return np.array([x, y, z, *Rotation.from_euler("xyz", [roll, pitch, yaw]).as_quat()])


def pose_message(numbers):
    position, turn = (dict(zip("xyzw", part, strict=False)) for part in (numbers[:3], numbers[3:]))
    return Message(position=Message(**position), orientation=Message(**turn))


def scan(ranges, **fields):
    usual = {"angle_min": -1.0, "angle_increment": 0.1, "range_min": 0.1, "range_max": 8.0}
    return Message(ranges=list(ranges), **usual | {"time_increment": 0.0} | fields)


def disc(radius):
    return lambda points: np.hypot(*points.T) - radius


def hits(level):
    found = np.isfinite(level.ranges)
    angles = level.pose[2] + level.angles[found]
    return level.pose[:2, None] + level.ranges[found] * [np.cos(angles), np.sin(angles)]


@pytest.mark.parametrize(
    ("limits", "read"),
    [
        ({}, [1, INF, INF, INF, INF, 0.1, NAN, NAN, NAN]),
        ({"range_min": 0.0}, [1, INF, INF, INF, INF, NAN, INF, 0.05, NAN]),
        ({"range_max": 0.0}, [1, INF, INF, 8, 9, 0.1, NAN, NAN, NAN]),
    ],
)
def test_what_each_reading_means(limits, read):
    readings = [1, INF, 0, 8, 9, -INF, NAN, 0.05, -1]
    assert ranges_of(scan(readings, **limits)) == pytest.approx(read, nan_ok=True)


@pytest.mark.parametrize("message", [scan([INF] * 2), scan([0, 0]), scan([NAN] * 2, range_min=0.0)])
def test_open_ground_is_no_fault_on_any_lidar(message):
    assert ranges_of(message).tolist() == [INF, INF]


@given(st.sampled_from([0, math.pi]), st.floats(-0.3, 0.3), st.floats(-4, 4), st.booleans())
def test_a_wall_is_where_it_is_however_the_lidar_is_mounted(roll, pitch, yaw, clockwise):
    base, step = transform(1, 2, yaw=0.5), -0.1 if clockwise else 0.1
    sensor = compose_transforms(base, transform(0.2, 0.1, 5, roll, pitch, yaw))
    angles = -1 + step * np.arange(63)
    beams = Rotation.from_quat(sensor[3:]).apply(np.c_[np.cos(angles), np.sin(angles), 0 * angles])
    ranges = np.where(beams[:, 0] > 0.4, (4 - sensor[0]) / beams[:, 0].clip(0.4), INF)
    level = level_scan(scan(ranges, angle_increment=step), sensor, sensor, base, disc(0.3))
    assert hits(level)[0] == pytest.approx([4] * np.isfinite(ranges).sum())
    assert level.angles == pytest.approx(np.arctan2(beams[:, 1], beams[:, 0]))


def test_the_motion_during_a_sweep_is_taken_out():
    shares = np.linspace(0, 1, 11)
    xs, yaws = 0.2 * shares, 0.4 * shares
    message = scan((3 - xs) / np.cos(-1 + shares + yaws), time_increment=0.02)
    last = transform(0.2, yaw=0.4)
    assert hits(level_scan(message, IDENTITY, last, last, disc(0)))[0] == pytest.approx([3] * 11)
    assert sweep_of(message) == pytest.approx(0.2)
    assert sweep_of(scan([1, 1], time_increment=20.0)) == 0


def test_hits_on_the_robot_and_on_the_floor_say_nothing():
    ahead = transform(0.2)
    message = scan([0.15, 0.45, 0.6], angle_min=0.0, angle_increment=math.pi)
    ranges = level_scan(message, ahead, ahead, IDENTITY, disc(0.3)).ranges
    assert ranges == pytest.approx([0.15, NAN, 0.6], nan_ok=True)

    nodding = transform(z=0.3, pitch=math.asin(0.1))
    message = scan([3.0, 3.0, 1.0], angle_min=0.0, angle_increment=math.pi)
    assert np.isnan(level_scan(message, nodding, nodding, IDENTITY, disc(0)).ranges).tolist() == [
        *(True, False, False)
    ]
    nodding[2] = 0  # its height is not known, so neither is the floor
    assert np.isfinite(level_scan(message, nodding, nodding, IDENTITY, disc(0)).ranges).all()


@pytest.mark.parametrize(
    ("message", "pitch", "cause"),
    [
        (scan([]), 0, "no valid range"),
        (scan([NAN, 0.05]), 0, "no valid range"),
        (scan([1, 1], angle_increment=0.0), 0, "its angles"),
        (scan([1, 1], angle_min=NAN), 0, "its angles"),
        (scan([1, 1]), 1.5, "tilted"),
    ],
)
def test_scans_that_tell_nothing(message, pitch, cause):
    with pytest.raises(Unusable, match=cause):
        level_scan(message, transform(pitch=pitch), transform(pitch=pitch), IDENTITY, disc(0))


def grid(data=(100, 99, 50, -1, 0, 100), origin=(1, 0, 0, 0, 0, 0, 0), resolution=0.1):
    info = Message(width=3, height=2, resolution=resolution, origin=pose_message(origin))
    return Message(info=info, data=data)


def test_only_lethal_cells_are_occupied_and_a_grid_turns_with_its_frame():
    level = level_grid(grid(), transform(5, yaw=math.pi / 2))
    assert level.occupied.tolist() == [[True, False, False], [False, False, True]]
    assert level.origin == pytest.approx([5, 1, math.pi / 2])


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (grid(data=[0] * 5), "5 cells"),
        (grid(resolution=0.0), "resolution is 0"),
        (grid(origin=transform(NAN)), "not a pose"),
        (grid(origin=transform(roll=math.pi)), "level"),
    ],
)
def test_grids_that_cannot_be_placed(message, cause):
    with pytest.raises(Unusable, match=cause):
        level_grid(message, IDENTITY)


def test_a_frame_is_placed_by_the_base_and_by_tf_at_its_stamp():
    tree = TransformTree()
    tree.add("map", "odom", transform(50), stamp=100, now=0)  # not the pose that steers the robot
    tree.add("odom", "base_link", IDENTITY, stamp=100, now=0)
    tree.add("map", "camera", transform(7), stamp=0, now=INF)
    tree.add("base_link", "head", transform(1, yaw=3.0), stamp=100, now=0)
    tree.add("base_link", "head", transform(1, yaw=-3.1), stamp=101, now=1)
    frames = RobotFrames("base_link", transform, {"map": IDENTITY}, lambda: tree, timeout=2)

    def pose(frame, time=0.5):
        return pose_of_transform(frames.locate(frame, Moment(time, 100 + time)))[[0, 3]]

    assert pose("/head") == pytest.approx([1.5, math.pi - 0.05])
    assert pose("head", 2) == pytest.approx([3, -3.1])
    assert pose("camera", 9) == pytest.approx([7, 0])
    for frame, time, cause in [("", 0, "no frame"), ("x", 0, "map to odom"), ("head", 9, "no new")]:
        with pytest.raises(Unusable, match=cause):
            pose(frame, time)


def test_people_keep_their_ids_when_a_list_changes_its_order_or_its_length():
    associator = Associator()
    first, second = associator.identify(0.0, [None] * 2, np.array([[0, 0], [0.5, 0]]))
    seen = associator.identify(0.1, [None] * 3, np.array([[9, 9], [0.8, 0], [0.3, 0]]))
    assert (seen[first][0], seen[second][0], len(seen)) == (0.3, 0.8, 3)
    assert not associator.identify(0.2, [None], np.array([[5.0, 5]])).keys() & seen.keys()
    assert associator.identify(0.3, [], np.zeros((0, 2))) == {}
    assert list(associator.identify(0.4, ["a", "b"], np.zeros((2, 2)))) == ["a", "b"]
    assert len(associator.identify(0.5, ["a", "a"], np.zeros((2, 2)))) == 2


def test_a_detection_without_a_frame_is_in_that_of_its_list():
    box = Message(center=pose_message(transform(1, 2)))
    found = Message(id="", header=Message(frame_id=""), bbox=box)
    message = Message(header=Message(frame_id="camera"), detections=[found])
    ((key, frame, position),) = READERS["vision_msgs/msg/Detection3DArray"](message)
    assert (key, frame, position.tolist()) == (None, "camera", [1, 2, 0])

"""A scenario's robots in a bag: their states and inputs, from the topics of their wiring."""

from __future__ import annotations

import posixpath
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError
from stl_pi2.monitor.bags.clock import BagClock
from stl_pi2.monitor.bags.messages import Messages
from stl_pi2.monitor.bags.storage import Bag, Listener
from stl_pi2.monitor.bags.transforms import BagTransforms
from stl_pi2.monitor.fields import NS, stamp_of
from stl_pi2.robot_io import frames
from stl_pi2.robot_io.base_frame import correction_of, odometry_of_base
from stl_pi2.robot_io.mobile_base import MobileBase
from stl_pi2.robot_io.odometry import HUGE_VARIANCE, is_tracking_lost
from stl_pi2.scenario.loading import Scenario
from stl_pi2.scenario.robots import Robot
from stl_pi2.scenario.wiring import RobotWiring, Wiring

_TRANSFORM = [*(f"position.{axis}" for axis in "xyz"), *(f"orientation.{a}" for a in "xyzw")]
_COMMAND = ["linear.x", "linear.y", "linear.z", "angular.z"]
_TWIST = [f"{part}.{axis}" for part in ("linear", "angular") for axis in "xyz"]
_TILT_RATES = ["twist.twist.angular.x", "twist.twist.angular.y"]  # a planar base need not know them
_VARIANCES = ["pose.covariance[0]", "pose.covariance[7]"]  # of x and y
_MAP_FRAME = "map"  # REP 105's name


class BagRobot(ABC):
    """Says what to listen to for the variables `names`, and afterwards works them out.

    `measured` has the messages of the states, and `commands` those of the inputs, if any is named.
    """

    measured: Messages
    commands: Messages | None = None

    def __init__(self, bag: Bag, robot: Robot, wiring: RobotWiring, names: Collection[str]) -> None:
        self.bag, self.robot, self.wiring = bag, robot, wiring
        self.state_names = [name for name in robot.state_names if name in names]
        self.input_names = [name for name in robot.input_names if name in names]
        self.listeners: list[tuple[str, Listener]] = []
        self.warnings: list[str] = []

    @abstractmethod
    def states(self, clock: BagClock) -> Array:
        """Return (states, messages of `measured`)."""

    @abstractmethod
    def inputs(self, clock: BagClock, states: Array) -> Array:
        """Return (inputs, messages of `commands`)."""

    def _found(self, topic: str) -> str:
        found = _in_bag(self.bag, topic)
        if found and found.lstrip("/") != topic.lstrip("/"):
            self.warnings.append(f"the bag has no /{topic}, so {found} is used")
        return found

    def _listen(
        self, key: str, *layouts: list[str], stamp: Callable[[Any], int] = stamp_of
    ) -> Messages:
        """Listen to the topic under a key of the wiring, in the first layout that its type has."""
        wired = getattr(self.wiring, key)
        topic, place = self._found(wired), f"ros.robots.{self.robot.name}.{key}"
        if not topic:
            raise InputError(
                f"{self.bag.path}: the bag has no messages on /{wired.lstrip('/')}; set {place} "
                f"in the scenario to one of {', '.join(sorted(self.bag.types)[:20])}"
            )
        if topic in self.bag.unreadable:
            raise InputError(f"{self.bag.path}: {topic} {self.bag.unreadable[topic]}")
        fields = self.bag.layouts[topic]
        for paths in layouts:
            if all(path in fields for path in paths[:1]):
                messages = Messages(self.bag, topic, paths, stamp=stamp)
                self.listeners.append((topic, messages))
                return messages
        raise InputError(f"{self.bag.path}: {topic} is a {self.bag.types[topic]}; check {place}")


class ArrayRobot(BagRobot):
    """Its state and inputs travel as arrays, and the state may be followed by its time."""

    def __init__(self, bag: Bag, robot: Robot, wiring: RobotWiring, names: Collection[str]) -> None:
        super().__init__(bag, robot, wiring, names)
        paths = [f"data[{i}]" for i in range(len(robot.state_names))]
        self.measured = self._listen("state", paths, stamp=_stamp_after(len(paths)))
        if self.input_names:
            paths = [f"data[{i}]" for i in range(len(robot.input_names))]
            self.commands = self._listen("inputs", paths)

    def states(self, clock: BagClock) -> Array:
        self.measured.refuse_nan()
        return self.measured.values

    def inputs(self, clock: BagClock, states: Array) -> Array:
        assert self.commands is not None
        self.commands.refuse_nan()
        return self.commands.values


class TwistRobot(BagRobot):
    """It gives odometry, a pose or both, and is placed as robot_io/base_frame.py says.

    Each odometry message gets the newest correction that had arrived by then, as in `drive`.
    """

    def __init__(
        self,
        bag: Bag,
        robot: Robot,
        wiring: RobotWiring,
        names: Collection[str],
        timeout: float,
    ) -> None:
        super().__init__(bag, robot, wiring, names)
        self._base, self._timeout = MobileBase(robot, wiring), timeout
        self._refuse_what_is_not_sent()
        posed = dict(zip(robot.state_names, self._base.posed, strict=True))
        self._needs_twist = bool(self.input_names) or not all(map(posed.get, self.state_names))
        self._yaws = np.zeros(0)
        self._localised: Messages | None = None
        self._link = ""  # from the map to the odometry's frame, if that is looked for
        self._trees: list[BagTransforms] = []  # the first that has this link counts
        if wiring.pose:
            self._localised = self._listen(
                "pose", _at("pose", _TRANSFORM), _at("pose.pose", _TRANSFORM) + _VARIANCES
            )
        if self._localised is not None and not self._found(wiring.odom):
            self.measured = self._localised
        else:
            twist = _at("twist.twist", _TWIST) if self._needs_twist else []
            self.measured = self._listen("odom", _at("pose.pose", _TRANSFORM) + twist + _VARIANCES)
            if wiring.map_frame or (not wiring.pose and wiring.odom_frame == "world"):
                self._listen_to_transforms()
        if self.input_names:
            self.commands = self._listen("cmd_vel", _COMMAND, _at("twist", _COMMAND))

    def _refuse_what_is_not_sent(self) -> None:
        base = self._base
        measured = dict(zip(self.robot.state_names, base.measured, strict=True))
        unknown = [name for name in self.state_names if not measured[name]]
        for name in unknown + (self.input_names if base.carried.any() else []):
            raise InputError(
                f"{self.bag.path}: neither odometry nor cmd_vel carries '{name}'; name a topic's "
                f"field, or score the driven episode's trajectory.csv"
            )

    def _listen_to_transforms(self) -> None:
        """Without a `tf` in the wiring, the robot's namespace is tried, and then with /tf too."""
        first = self.bag.first_message(self.measured.topic)
        map_frame = self.wiring.map_frame or _MAP_FRAME
        odom_frame = self.wiring.odom_frame_id or first.header.frame_id.lstrip("/")
        if map_frame == odom_frame:
            return
        self._link = f"{map_frame} → {odom_frame}"
        child_frame = getattr(first, "child_frame_id", "")
        beside = posixpath.join(posixpath.dirname(self.measured.topic), "tf")
        topics: list[str] = []
        for name in [self.wiring.tf] if self.wiring.tf else dict.fromkeys([beside, "/tf"]):
            found = [self._found(name), self._found(f"{name}_static")]
            if found := [topic for topic in found if self._has_transforms(topic)]:
                topics = [*found, *topics]
                tree = BagTransforms(self.bag, topics, map_frame, odom_frame, child_frame)
                self._trees.append(tree)
                self.listeners += tree.listeners

    def _has_transforms(self, topic: str) -> bool:
        if topic in self.bag.unreadable:  # without it, the robot could be anywhere
            raise InputError(f"{self.bag.path}: {topic} {self.bag.unreadable[topic]}")
        return "transforms[0].child_frame_id" in self.bag.layouts.get(topic, ())

    def states(self, clock: BagClock) -> Array:
        tree = self._tree_with_the_map(clock)
        transforms = self._transforms(self.measured)
        has_twist = self._needs_twist and self.measured is not self._localised
        twists = self.measured.values[7:13] if has_twist else np.zeros(6)
        mount = None if tree is None else tree.base.mount()
        transforms, twists = odometry_of_base(transforms, twists, mount)
        poses = self._placed(frames.pose_of_transform(transforms), tree, clock)
        start = self._base.start_pose[3]
        turns = start + frames.wrap_angle(poses[3, 0] - start) - poses[3, 0]
        poses[3] = self._yaws = np.unwrap(poses[3]) + turns
        if has_twist:
            twists = frames.level_twist(transforms, twists)
        elif self._needs_twist:
            twists = _twists_along(poses, clock.times(self.measured))
        return self._base.state(poses, twists)

    def _transforms(self, messages: Messages) -> Array:
        messages.refuse_nan(unless_in=_TILT_RATES)
        transforms = messages.values[:7]
        if not transforms[3:].any() and transforms.any():
            self.warnings.append(f"{messages.topic} has no orientation, so its yaw is taken as 0")
            transforms = transforms + frames.IDENTITY[:, None]
        for index in np.flatnonzero(~frames.is_valid_transform(transforms))[:1]:
            raise messages.error(index, "the pose is lost: it has a null quaternion or an infinity")
        if messages.paths[-2:] == _VARIANCES:
            variances = np.append(np.inf, messages.values[-2:].max(axis=0))
            for index in np.flatnonzero(variances[1:] > HUGE_VARIANCE).tolist():
                if is_tracking_lost(variance := variances[index + 1], before=variances[index]):
                    raise messages.error(index, f"the pose is lost: its variance is {variance:g}")
        return transforms

    def _placed(self, poses: Array, tree: BagTransforms | None, clock: BagClock) -> Array:
        """Return the odometry's poses in the scenario's frame."""
        localised, received = self._localised, self.measured.received
        times = clock.times(self.measured)
        order = np.argsort(times, kind="stable")
        odometry = times[order], poses[:, order]
        if localised is not None and localised is not self.measured:
            fixes = frames.pose_of_transform(self._transforms(localised))
            corrections = correction_of(*odometry, clock.times(localised), fixes)
            return _corrected(poses, received, corrections, localised.received)
        if tree is not None:
            when = clock.times(tree.bases) if len(tree.bases) else times[:0]
            kept = np.flatnonzero((when >= times.min()) & (when <= times.max()))
            if len(kept := kept[np.argsort(when[kept], kind="stable")]):
                filtered = frames.pose_of_transform(tree.bases.values[:, kept])
                drifts = correction_of(*odometry, when[kept], filtered)
                poses = _corrected(poses, times, drifts, when[kept])
            corrections = frames.pose_of_transform(tree.corrections.values)
            return _corrected(poses, received, corrections, tree.corrections.received)
        if self.wiring.odom_frame == "start":
            return frames.compose_poses(self._base.start_pose, poses)
        return poses

    def _tree_with_the_map(self, clock: BagClock) -> BagTransforms | None:
        tree = next((tree for tree in self._trees if len(tree.corrections)), None)
        if tree is None:
            if self._link and self.wiring.map_frame:
                raise InputError(
                    f"{self.bag.path}: the bag has no transform {self._link} on {self.wiring.tf}, "
                    f"which ros.robots.{self.robot.name}.map_frame asks for"
                )
            return None
        if not self.wiring.map_frame:
            self.warnings.append(f"{self.robot.name} is placed by the bag's transform {self._link}")
        if not tree.is_static:
            self._warn_of_silence(self._link, tree.corrections.received, clock)
        if len(tree.bases):
            self._warn_of_silence(f"the transform to {tree.base.name}", tree.bases.received, clock)
        return tree

    def _warn_of_silence(self, link: str, renewed: Array, clock: BagClock) -> None:
        first, last = self.measured.received[[0, -1]]
        marks = clock.at_arrival(np.concatenate([[first], renewed.clip(first, last), [last]]))
        if (longest := np.diff(marks).max() / NS) > self._timeout:
            self.warnings.append(f"{link} did not come for {longest:.3g} s; the nearest is used")

    def inputs(self, clock: BagClock, states: Array) -> Array:
        assert self.commands is not None
        self.commands.refuse_nan()
        latest = np.searchsorted(self.measured.received, self.commands.received, "right") - 1
        inputs, found = np.zeros(len(self.robot.input_names)), []
        for twist, index in zip(self.commands.values.T, np.maximum(latest, 0), strict=True):
            state = np.nan_to_num(states[:, index])
            inputs = self._base.inputs(twist, state, self._yaws[index], 0.0, 0.0, inputs)
            found.append(inputs)
        return np.transpose(found)


def robot_in(
    bag: Bag,
    robot: Robot,
    wiring: RobotWiring,
    shared: Wiring,
    names: Collection[str],
) -> BagRobot:
    if wiring.mapping is None:
        return ArrayRobot(bag, robot, wiring, names)
    return TwistRobot(bag, robot, wiring, names, shared.localisation_timeout)


class WiredTopics(NamedTuple):
    """The bag's names for a robot's topics; empty where it has none."""

    state: str
    commands: str


def wired_topics(bag: Bag, wiring: RobotWiring) -> WiredTopics:
    state = _in_bag(bag, wiring.odom or wiring.state) or _in_bag(bag, wiring.pose)
    return WiredTopics(state, _in_bag(bag, wiring.cmd_vel or wiring.inputs))


def state_stamps(bag: Bag, scenario: Scenario) -> Messages | None:
    """Return a listener for the stamps of the scenario's first robot that is in the bag."""
    for robot, wiring in zip(scenario.problem.robots, scenario.wiring.robots, strict=True):
        topic = wired_topics(bag, wiring).state
        if wiring.mapping is None and "data[0]" in bag.layouts.get(topic, ()):
            return Messages(bag, topic, [], stamp=_stamp_after(len(robot.state_names)))
        if topic in bag.layouts:
            return Messages(bag, topic, [])
    return None


def _in_bag(bag: Bag, topic: str) -> str:
    """Return the bag's name for a wired topic, which a launch may have put in a namespace."""
    if not topic or topic.startswith("/"):
        return topic if topic in bag.types else ""
    if f"/{topic}" in bag.types:
        return f"/{topic}"
    inside = [name for name in bag.types if f"/{name}".endswith(f"/{topic}")]
    return inside[0] if len(inside) == 1 else ""


def _stamp_after(count: int) -> Callable[[Any], int]:
    def stamp(message: Any) -> int:
        timed = len(message.data) > count and abs(message.data[count]) < 2**32
        return round(message.data[count] * NS) if timed else 0

    return stamp


def _corrected(poses: Array, times: Array, corrections: Array, valid_from: Array) -> Array:
    """Compose each pose with the newest correction by its time, or else with the first."""
    newest = np.searchsorted(valid_from, times, "right") - 1
    return frames.compose_poses(corrections[:, np.maximum(newest, 0)], poses)


def _at(prefix: str, paths: list[str]) -> list[str]:
    return [f"{prefix}.{path}" for path in paths]


def _twists_along(poses: Array, times: Array) -> Array:
    """Return the twists by differences, for a source that sends only poses."""
    seconds, first, own = np.unique((times - times[0]) / NS, return_index=True, return_inverse=True)
    if len(seconds) < 2:
        return np.zeros(poses.shape)
    return frames.rotate_about_z(np.gradient(poses[:, first], seconds, axis=1)[:, own], -poses[3])

"""A robot that takes twists, and reports odometry, a pose or both."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError
from stl_pi2.robot_io import frames
from stl_pi2.robot_io.localisation import Localiser, PoseLocaliser, TransformLocaliser
from stl_pi2.robot_io.mobile_base import MobileBase
from stl_pi2.robot_io.odometry import HUGE_VARIANCE, OdometryPredictor, is_tracking_lost
from stl_pi2.robot_io.placement import RobotFrames
from stl_pi2.robot_io.scan_matching import ScanMatcher
from stl_pi2.robot_io.scans import LevelScan
from stl_pi2.robot_io.twist_frame import TwistFrame
from stl_pi2.ros import messages
from stl_pi2.ros.driving.link import LARGEST, Common, Link
from stl_pi2.scenario.robots import Robot
from stl_pi2.scenario.wiring import RobotWiring

_WINDUP = 0.5  # s at full input that a commanded velocity may run ahead of the robot
_POSE_KINDS = {kind.__name__: kind for kind in (PoseStamped, PoseWithCovarianceStamped)}
_FIXED_FRAMES = ("map", "world")  # by REP 105 these do not drift
_MISREAD = {
    TwistFrame.WORLD: "it is in the world frame, and is read so",
    TwistFrame.NONE: "velocities are taken from the pose",
}


class TwistLink(Link):
    def __init__(self, common: Common, robot: Robot, own: RobotWiring) -> None:
        self._predictor = OdometryPredictor()
        super().__init__(common, robot, own, self._predictor.commands)
        self.base = MobileBase(self.robot, self.wiring)
        self._transforms = common.transforms
        self._localiser: Localiser | None = None  # chosen once the odometry's frame is known
        self.matcher: ScanMatcher | None = None
        self._frame = ""
        self._child_frame = ""
        self._map_frame = own.map_frame  # or else that of the localiser's poses
        self._newest = frames.IDENTITY  # transform of the base, for its roll and pitch
        self._variances = {"odom": math.inf, "pose": math.inf}
        self._yaw = self.base.start_pose[3]  # unwrapped
        self._state = np.array(self.robot.start)  # at the last `state_at`
        self._commanded: Array | None = None  # the state that the last command stood for
        self._bounds = np.array(self.robot.input_bounds)
        self._stamped = False
        if self.wiring.odom:
            self.subscription = self._endpoint.node.create_subscription(
                Odometry, self.source, self._on_odometry, messages.LATEST
            )
        else:
            self.what = "pose"

    @property
    def _corrections(self) -> str:
        """Where they come from, in words."""
        resolve = self._endpoint.node.resolve_topic_name
        if isinstance(self._localiser, TransformLocaliser):
            return f"transform from {self._localiser.oldest_link} on {resolve(self.wiring.tf)}"
        return f"pose on {resolve(self.wiring.pose)}" if self.wiring.pose else ""

    def _sound(self, key: str, pose: Any) -> Array | None:
        """Return the transform in a Pose or a PoseWithCovariance, or else note its flaw."""
        transform, variance = frames.transform_of(pose), messages.variance_of(pose)
        subject = self._corrections if key == "pose" else ""
        numbers = transform.tolist()
        size = max(map(abs, numbers)) if all(map(math.isfinite, numbers)) else math.nan
        if not math.isfinite(size):
            self._note_flaw("is not finite (NaN)", subject)
        elif size > LARGEST:
            self._note_flaw("is so large that the command is not finite", subject)
        elif is_tracking_lost(variance, self._variances[key]):
            self._note_flaw(f"has lost track of the robot: its variance is {variance:g}", subject)
        elif math.hypot(*numbers[3:]) < frames.NULL_QUATERNION:
            self._note_flaw("has lost track of the robot: its quaternion is null", subject)
        else:
            self._variances[key] = variance
            if variance > HUGE_VARIANCE:
                doubt = f"{self.name}'s position has a variance of {variance:g}; is it known?"
                self._warn_once("variance", doubt)
            return transform
        return None

    def _on_odometry(self, message: Odometry) -> None:
        transform = self._sound("odom", message.pose)
        if transform is None:
            return
        self._child_frame = message.child_frame_id
        transform, twist = (self._localiser or Localiser()).of_base(
            messages.seconds(message.header.stamp), transform, messages.full_twist_of(message.twist)
        )
        if math.hypot(*twist.tolist()) < LARGEST:
            self._take(message.header, transform, frames.level_twist(transform, twist))
        else:
            self._note_flaw("is not finite (NaN)")

    def _on_pose(self, message: Any) -> None:
        transform = self._sound("pose", message.pose)
        if transform is None:
            return
        if isinstance(self._localiser, PoseLocaliser):
            dated = messages.seconds(message.header.stamp) - self.clock.offset
            self._map_frame = message.header.frame_id.lstrip("/")
            self._localiser.add(dated, self._keeper.now(), frames.pose_of_transform(transform))
        else:
            self._take(message.header, transform, None)

    def _take(self, header: Any, transform: Array, twist: Array | None) -> None:
        if not self._accept(messages.seconds(header.stamp)):
            return
        predictor, self._frame = self._predictor, header.frame_id.lstrip("/")
        pose = frames.pose_of_transform(transform)
        self._newest = transform
        if self._keeper.lockstep and twist is not None:
            predictor.add_exact(self.time, pose, twist)
            return
        self.time = self.clock.observe_motion(self.time, pose)
        predictor.add(self.time, pose, twist)
        if predictor.twist_frame in _MISREAD:
            remedy = _MISREAD[predictor.twist_frame]
            text = f"the twist on {self.source} disagrees with the pose: {remedy}"
            self._warn_once("twist", text)

    def connect(self) -> None:
        """Publish the type that the robot subscribes to: the other would leave it still."""
        if self._publisher is not None:
            return
        kinds = self._subscribed_as()
        allowed = {None: {"Twist", "TwistStamped"}, True: {"TwistStamped"}, False: {"Twist"}}[
            self.wiring.stamped
        ]
        if len(kinds & allowed) != 1:
            raise InputError(
                f"{self.target} is subscribed to as {' and '.join(sorted(kinds))}, and we would "
                f"send {' or '.join(sorted(allowed))}; check ros.robots.{self.name}.stamped"
            )
        self._stamped = "TwistStamped" in kinds & allowed
        self._advertise(TwistStamped if self._stamped else Twist)
        if not self.wiring.odom:
            self.subscription = self._subscribe_to_poses(self.source)

    def _subscribe_to_poses(self, topic: str) -> Any:
        def publisher() -> Any:
            return self._published_as(topic, _POSE_KINDS)

        self._endpoint.wait_for(f"a publisher on {topic}", publisher)
        info = publisher()
        # AMCL keeps its last pose for late joiners, and sends no other until the robot moves.
        kept = info.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
        kind = _POSE_KINDS[info.topic_type.rpartition("/")[2]]
        quality = messages.LATCHED if kept else messages.LATEST
        return self._endpoint.node.create_subscription(kind, topic, self._on_pose, quality)

    def await_report(self) -> None:
        super().await_report()
        localiser = self._localiser or self._choose_localiser()

        def placed() -> bool:
            late = localiser.silence(self._keeper.now()) > self._shared.localisation_timeout
            return localiser.is_ready and not late

        def hint() -> str:
            known = f" ({self._tree().heard()})" if self.wiring.map_frame else ""
            return f"; is the localiser running, and has it an initial pose?{known}"

        self._endpoint.wait_for(f"a {self._corrections}", placed, hint)

    def _choose_localiser(self) -> Localiser:
        wiring, node = self.wiring, self._endpoint.node
        frame = wiring.odom_frame_id or self._frame
        if wiring.pose and wiring.odom:
            self._localiser = PoseLocaliser(self._predictor)
            self._subscribe_to_poses(node.resolve_topic_name(wiring.pose))
        elif wiring.map_frame and wiring.map_frame != frame:
            if not frame:
                raise InputError(
                    f"{self.source} names no frame; set ros.robots.{self.name}.odom_frame_id"
                )
            self._localiser = TransformLocaliser(
                self._tree(), wiring.map_frame, frame, self._child_frame
            )
        else:
            from_start = wiring.odom_frame == "start"
            self._localiser = Localiser(self.base.start_pose if from_start else np.zeros(4))
        return self._localiser

    def _tree(self) -> frames.TransformTree:
        return self._transforms.tree(self.wiring.tf or "/tf")

    def robot_frames(self) -> RobotFrames:
        """Return what places this robot's sensors now. It must have reported."""
        localiser = self._localiser
        assert localiser is not None
        own, odom = localiser.correction, localiser.odom_in_map
        assert own is not None and odom is not None
        correction = self._correction()
        odom = frames.compose_poses(correction, frames.relative_pose(odom, own))
        tilt = frames.tilt_of(self._newest)

        def base_at(time: float) -> Array:
            pose = frames.compose_poses(correction, self._predictor.pose_at(time))
            return frames.compose_transforms(frames.transform_of_pose(pose), tilt)

        base = self._child_frame.lstrip("/")
        if isinstance(localiser, TransformLocaliser):
            base = localiser.base_frame
        fixed = {
            self._map_frame: frames.IDENTITY,
            self.wiring.odom_frame_id or self._frame: frames.transform_of_pose(odom),
        }
        timeout = self._shared.localisation_timeout
        return RobotFrames(base or "base_link", base_at, fixed, self._tree, timeout)

    def matched(self, scan: LevelScan, time: float) -> LevelScan:
        """Refine the pose by a scan, if there is a map for that, and move the scan along."""
        if self.matcher is None or not self.matcher.is_due(time):
            return scan
        assert self._localiser is not None and self._localiser.correction is not None
        odometry = self._predictor.pose_at(time)
        before = frames.compose_poses(self._correction(), odometry)
        self.matcher.add(time, odometry, self._localiser.correction, scan.hits(before))
        return scan.moved(before, frames.compose_poses(self._correction(), odometry))

    def _correction(self) -> Array:
        if self.matcher is not None and self.matcher.correction is not None:
            return self.matcher.correction
        assert self._localiser is not None and self._localiser.correction is not None
        return self._localiser.correction

    def warn_if_drifting(self) -> None:
        wiring, fixed = self.wiring, self._frame.rpartition("/")[2] in _FIXED_FRAMES
        if not wiring.map_frame and not wiring.pose and (wiring.odom_frame == "start" or not fixed):
            self._warn_once(
                "drift",
                f"the scenario has a map, but {self.source} is in the frame '{self._frame}', which "
                f"drifts; with a localiser running, set ros.robots.{self.name}.map_frame=map",
            )

    def fault(self, now: float) -> str:
        silence = self._localiser.silence(now) if self._localiser else 0.0
        if silence > self._shared.localisation_timeout:
            return super().fault(now) or f"no new {self._corrections} has come for {silence:.2f} s"
        return super().fault(now)

    def begin(self) -> None:
        super().begin()
        self._yaw = self.base.start_pose[3]  # turns count from the start heading again
        self._state, self._commanded = np.array(self.robot.start), None

    def _placed(self, pose: Array) -> Array:
        correction = self._correction()
        pose = frames.compose_poses(correction, pose) if correction.any() else pose.copy()
        self._yaw = pose[3] = self._yaw + frames.wrap_angle(pose[3] - self._yaw)
        return pose

    def _state_of(self, pose: Array, twist: Array) -> Array:
        return np.where(self.base.measured, self.base.state(self._placed(pose), twist), self._state)

    def measured(self) -> Array:
        return self._state_of(self._predictor.pose, self._predictor.twist)

    def measured_at(self, time: float) -> Array:
        return self._state_of(self._predictor.pose_at(time), self._predictor.twist)

    def on_the_way(self) -> list[tuple[float, Array]]:
        passed = self._predictor.interpolated_path()
        return [(time, self._state_of(pose, twist)) for time, pose, twist in passed]

    def state_at(self, now: float) -> Array:
        if self._commanded is not None:
            self._state = self._commanded
        self._state = self._state_of(*self._predictor.predict(now))
        return self._state

    def heading_error(self) -> float:
        if self.base.heading is None:
            return 0.0
        return abs(
            frames.wrap_angle(self._placed(self._predictor.pose)[3] - self.base.start_pose[3])
        )

    def expect_lag(self, seconds: float) -> None:
        self._predictor.lag = seconds

    def speed(self) -> float:
        return math.hypot(*self._predictor.twist)

    def command_for(self, inputs: Array, now: float, seconds: float) -> Array:
        """A twist has no acceleration, so the states that it commands are stepped by the model."""
        base, state, time = self.base, self._state, now - self._began
        if base.carried.any():
            wanted = state
            if self._commanded is not None and not self._keeper.lockstep:
                wanted = np.where(base.carried, self._commanded, state)
            wanted = wanted + seconds * base.carried * base.rates(wanted, inputs, time=time)
            extremes = base.rates(np.tile(state[:, None], 2), self._bounds, time=time)
            lead = np.abs(extremes).max(axis=1) * max(_WINDUP, seconds)
            state = self._commanded = np.clip(wanted, state - lead, state + lead)
        return base.twist(state, inputs, self._yaw)

    def send(self, command: Array | None, now: float) -> None:
        if self._publisher is not None:
            twist = np.zeros(4) if command is None else command
            stamp = now + self.clock.offset if self._stamped else None
            self._publisher.publish(messages.command(twist, stamp))
            self._predictor.commands.add(now, twist)

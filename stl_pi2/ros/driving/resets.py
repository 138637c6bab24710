"""Brings robots back to the start between episodes. Only odometry confirms that it worked."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from std_srvs.srv import Trigger

from stl_pi2.arrays import Array
from stl_pi2.driving.homing import Homing
from stl_pi2.driving.tuning import fine_step
from stl_pi2.errors import RunFault
from stl_pi2.robot_io.mobile_base import MobileBase
from stl_pi2.ros import messages
from stl_pi2.ros.driving.fleet import Fleet
from stl_pi2.ros.driving.recording import Recording
from stl_pi2.ros.endpoint import Endpoint

_SETTLE = 0.3  # s for a teleport to show, and for wheels to stop
_AT_REST = 0.01  # m/s and rad/s
_LONGEST_ROLL = 5.0  # s
_MODEL = 2  # ros_gz_interfaces/msg/Entity.MODEL
_NO_TELEPORTS = (
    "; ros_gz_bridge must be told to carry it, and be new enough to know SetEntityPose. "
    "With --set ros.reset=drive the robots drive back instead"
)


class Resetter:
    def __init__(self, endpoint: Endpoint, fleet: Fleet) -> None:
        self._endpoint, self._fleet = endpoint, fleet
        self._client: Any = None

    def reset(self, last_episode: Recording | None) -> None:
        fleet, endpoint = self._fleet, self._endpoint
        if fleet.wiring.reset == "drive":
            if last_episode is not None:
                self._drive_back(last_episode)
            return
        kind, requests = self._requests()
        self._client = self._client or endpoint.node.create_client(kind, fleet.wiring.reset_service)
        if fleet.wiring.reset == "teleport":
            service = f"the service {fleet.wiring.reset_service}"
            endpoint.wait_for(service, self._client.service_is_ready, _NO_TELEPORTS)
        self._await_rest()  # a teleport keeps the velocity
        for request in requests:
            response = endpoint.call(self._client, request)
            if not response.success:
                reason = getattr(response, "message", "") or "no reason given"
                raise RunFault(f"the service {fleet.wiring.reset_service} refused: {reason}")
        endpoint.wait_for("odometry to show the reset", lambda: not fleet.away_from_start())
        self._await_rest()

    def _await_rest(self) -> None:
        """Wait until all have stood for a moment. A current may never let them."""
        fleet = self._fleet
        if fleet.lockstep:  # whose time stands still without commands
            self._endpoint.pause(_SETTLE)
            return
        began = moved = fleet.now()

        def at_rest() -> bool:
            nonlocal moved
            if max(link.speed() for link in fleet.links) > _AT_REST:
                moved = fleet.now()
            return fleet.now() - moved >= _SETTLE or fleet.now() - began >= _LONGEST_ROLL

        self._endpoint.wait_for("the robots to come to rest", at_rest)

    @cached_property
    def _bases(self) -> list[MobileBase]:
        return [MobileBase(link.robot, link.wiring) for link in self._fleet.links]

    def _requests(self) -> tuple[Any, list[Any]]:
        if self._fleet.wiring.reset == "trigger":
            return Trigger, [Trigger.Request()]
        try:
            from ros_gz_interfaces.srv import SetEntityPose
        except ImportError:
            raise RunFault("ros.reset: teleport needs the package ros_gz_interfaces") from None
        requests = [SetEntityPose.Request() for _ in self._bases]
        for request, base in zip(requests, self._bases, strict=True):
            request.entity.name, request.entity.type = base.wiring.entity, _MODEL
            messages.fill_pose(request.pose, base.start_pose)
        return SetEntityPose, requests

    def _drive_back(self, episode: Recording) -> None:
        fleet, problem = self._fleet, self._fleet.problem
        dt = fine_step(problem)  # a line between coarse samples would cut corners
        states, inputs = episode.at(dt, round(problem.horizon / dt))
        homing = Homing(problem, self._bases, states, inputs, fleet.world)
        deadline = 2 * problem.horizon + fleet.wiring.wait_timeout
        self._endpoint.log.info("driving back to the start")

        def feedback(seconds: float, state: Array) -> Array | None:
            if seconds > deadline:
                raise RunFault(
                    f"the robots did not get back to the start within {deadline:g} s; "
                    f"put them there, and continue with --resume"
                )
            return homing(seconds, state, fleet.timing(homing.loop))

        fleet.drive(feedback)

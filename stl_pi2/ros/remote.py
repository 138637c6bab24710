"""The other nodes, as the learning loop sees them: episode sources and a funnel adapter."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
from rcl_interfaces.srv import SetParametersAtomically

from stl_pi2.arrays import Array
from stl_pi2.errors import RunFault
from stl_pi2.guide.adaptation import AdaptationRule
from stl_pi2.guide.episodes import Batch, Request
from stl_pi2.guide.policy import Policy
from stl_pi2.ros import messages
from stl_pi2.ros.calls import Client
from stl_pi2.ros.endpoint import Endpoint
from stl_pi2.scenario.safety import Breach

EPISODES, ADAPT, DRIVE = "simulator/episodes", "funnel_adapter/adapt", "guide_controller/episode"
PROGRESS = "learner/progress"


class RemoteSimulator:
    def __init__(self, endpoint: Endpoint) -> None:
        self._call = Client(endpoint, EPISODES)
        self.engine = str(self._call(None))

    def run(self, request: Request) -> Batch:
        return Batch(**self._call(vars(request) | {"policy": request.policy.to_arrays()}))


class RemoteAdapter:
    def __init__(self, endpoint: Endpoint) -> None:
        self._call = Client(endpoint, ADAPT)

    def __call__(self, policy: Policy, states: Array, rule: AdaptationRule) -> Policy:
        request = {"policy": policy.to_arrays(), "states": states, "rule": vars(rule)}
        return Policy.from_arrays(policy.problem, self._call(request))


class PolicySetter:
    """Puts a policy into the guide controller's parameters, all of it or none."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        service = "guide_controller/set_parameters_atomically"
        self._client: Any = endpoint.node.create_client(SetParametersAtomically, service)

    def __call__(self, policy: Policy) -> None:
        named = {messages.POLICY_PREFIX + key: array for key, array in policy.to_arrays().items()}
        request = SetParametersAtomically.Request(parameters=messages.parameters(named))
        endpoint = self._endpoint
        result = endpoint.interruptible(lambda: endpoint.call(self._client, request), False).result
        if not result.successful:
            raise RunFault(f"the guide controller refused the policy: {result.reason}")


class RemoteRobots:
    """Episodes over cmd_vel and odom, one at a time and without exploration."""

    engine = "robot"

    def __init__(self, endpoint: Endpoint) -> None:
        self._set_policy, self._call = PolicySetter(endpoint), Client(endpoint, DRIVE, poll=0.05)

    def drive(self, policy: Policy, reset: bool) -> tuple[Array, Array, tuple[Breach, ...]]:
        """Return the states and inputs on the grid, and what odometry showed in between."""
        self._set_policy(policy)
        states, inputs, breaches = self._call({"reset": reset})
        return states, inputs, tuple(Breach(**breach) for breach in breaches)

    def drive_run(self, folder: Path) -> tuple[bool, str, str]:
        """Have the Driver drive a saved run. Return if it met the task, the verdict and a title."""
        met, verdict, title = self._call({"run": str(folder.resolve())})
        return met, verdict, title

    def run(self, request: Request) -> Batch:
        if request.count != 1 or request.offsets is not None:
            raise ValueError("a robot runs one episode at a time, without exploration")
        states, inputs, breaches = self.drive(request.policy, reset=True)
        batch = Batch.of(request, states[..., None], inputs[..., None])
        if breaches and batch.met(request.policy.problem.min_robustness)[0]:
            return dataclasses.replace(batch, clear=np.array([False]), breaches=breaches)
        return batch

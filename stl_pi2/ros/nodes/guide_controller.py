"""Holds the policy as parameters, and turns odometry into cmd_vel."""

from __future__ import annotations

import contextlib
import time
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from std_msgs.msg import Float64MultiArray

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError, RunFault
from stl_pi2.guide.policy import ARRAY_NAMES, Policy
from stl_pi2.results.driven import save_driven
from stl_pi2.results.folder import RunFolder
from stl_pi2.ros import messages
from stl_pi2.ros.calls import Server
from stl_pi2.ros.display.publisher import Display
from stl_pi2.ros.driving.fleet import Fleet
from stl_pi2.ros.driving.recording import Recording
from stl_pi2.ros.driving.resets import Resetter
from stl_pi2.ros.endpoint import Endpoint, Interrupted
from stl_pi2.ros.remote import DRIVE
from stl_pi2.scenario.loading import Scenario

_STATUS_PERIOD = 0.1  # s


class GuideController:
    def __init__(self, endpoint: Endpoint, scenario: Scenario, policy: Policy | None) -> None:
        self._endpoint, self._problem, node = endpoint, scenario.problem, endpoint.node
        self.fleet = Fleet(endpoint, scenario, endpoint.parameter("lockstep", False).flag())
        self.recording = Recording(self._problem)
        self.display = Display(endpoint, self._problem, scene=policy is not None, live=True)
        self._resetter = Resetter(endpoint, self.fleet)
        self._policy, self._driving, self._reported = policy, False, 0.0
        self._last_episode: tuple[Array, Array] | None = None
        self._robustness = node.create_publisher(Float64MultiArray, "robustness", 10)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        arrays = policy.to_arrays() if policy else {}
        for name in ARRAY_NAMES:
            values = arrays[name].ravel().tolist() if policy else None
            described = ParameterDescriptor(dynamic_typing=True)
            node.declare_parameter(messages.POLICY_PREFIX + name, values, described)
        node.add_on_set_parameters_callback(self._on_parameters)

    def _on_parameters(self, parameters: list[Any]) -> SetParametersResult:
        prefix = messages.POLICY_PREFIX
        changed = {p.name[len(prefix) :]: p.value for p in parameters if p.name.startswith(prefix)}
        if changed and self._driving:
            return SetParametersResult(successful=False, reason="an episode is under way")
        if changed:
            kept = self._policy.to_arrays() if self._policy else {}
            try:
                self._policy = Policy.from_arrays(self._problem, kept | changed)
            except (ValueError, TypeError) as error:
                return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def episode(self, reset: bool) -> tuple[Array, Array]:
        """Drive the policy once, and return the states and inputs on the scenario's grid."""
        fleet, policy, problem = self.fleet, self._policy, self._problem
        if policy is None:
            raise RunFault("the guide controller has no policy yet")
        self.recording, self._driving = Recording(problem), True

        def feedback(seconds: float, state: Array) -> Array | None:
            return policy(seconds, state) if seconds < problem.horizon - 1e-6 * problem.dt else None

        try:
            policy(0.0, problem.start)  # builds its functions before the clock matters
            fleet.connect()
            if reset:
                self._resetter.reset(self._last_episode)
                fleet.connect()
            if reason := fleet.away_from_start():
                raise InputError(f"refusing to start: {reason}")
            fleet.rewind_headings()
            fleet.drive(feedback, self.recording, self._watch)
        except (InputError, RunFault) as error:
            self._report("ERROR", str(error), {})
            raise
        finally:
            self._driving = False
        self._report("OK", "stopped at the episode's end", {})
        self._last_episode = self.recording.on_grid()
        return self._last_episode

    def _watch(self, seconds: float, state: Array) -> None:
        if time.monotonic() - self._reported < _STATUS_PERIOD or self._policy is None:
            return
        self._reported, problem, funnels = time.monotonic(), self._problem, self._policy.funnels
        values, step = problem.predicate_values(state[None])[0], int(seconds / problem.dt)
        self._robustness.publish(Float64MultiArray(data=messages.doubles(values)))
        below = np.flatnonzero(funnels.active[step] & (values < funnels.lower[step]))
        text = (
            f"{problem.predicate_labels[below[0]]} is below its funnel" if len(below) else "driving"
        )
        named = dict(zip(problem.predicate_labels, values, strict=True))
        self._report("WARN" if len(below) else "OK", text, {"time (s)": seconds} | named)
        self.display.show_live(self._policy, seconds, state)

    def _report(self, level: str, text: str, values: dict[str, float]) -> None:
        name = self._endpoint.node.get_fully_qualified_name()
        self._diagnostics.publish(messages.diagnostics(name, level, text, values, self.fleet.now()))


def main(endpoint: Endpoint) -> int:
    scenario, run = endpoint.load()
    out = endpoint.parameter("out", "").text()
    if run is None or not out:
        controller = GuideController(endpoint, scenario, None)

        def drive(request: Any) -> Any:
            return controller.episode(request["reset"])

        server = Server(endpoint, DRIVE, drive)
        with contextlib.suppress(Interrupted):
            while True:
                endpoint.spin()
                server.serve()
        return 0

    controller = GuideController(endpoint, scenario, run.policy)
    if endpoint.parameter("watch", False).flag():
        controller.display.await_viewer()
    controller.display.show(run.policy, run.verdict.states, None, scenario.name, always=True)
    overwrite = endpoint.parameter("overwrite", False).flag()
    with RunFolder.claim(Path(out), overwrite=overwrite) as folder:
        try:
            episode = controller.episode(reset=False)
        except (RunFault, Interrupted) as error:
            if controller.recording.commanded:
                reason = str(error) or "interrupted"
                save_driven(folder, scenario, *controller.recording.on_grid(), reason)
            raise
        verdict = save_driven(folder, scenario, *episode)
    print(f"Driven: {verdict}\nSaved in {out}.", flush=True)
    endpoint.stay_if_asked()
    return 0 if verdict.satisfied else 1

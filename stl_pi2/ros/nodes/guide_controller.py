"""Holds the policy as parameters, and turns odometry into cmd_vel."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import signal
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from std_srvs.srv import Trigger

from stl_pi2.arrays import Array
from stl_pi2.blas import one_blas_thread
from stl_pi2.driving.allowance import ALLOWANCE
from stl_pi2.driving.driver import Driver, Tracking
from stl_pi2.errors import InputError, RunFault
from stl_pi2.guide.policy import ARRAY_NAMES, Policy
from stl_pi2.results.driven import DrivenEpisode
from stl_pi2.results.folder import RunFolder
from stl_pi2.results.run import DRIVEN, Run, load_run
from stl_pi2.results.sensing_log import SensingLog
from stl_pi2.ros import messages
from stl_pi2.ros.calls import Server
from stl_pi2.ros.display.publisher import Display, verdict_title
from stl_pi2.ros.display.trace import Trace
from stl_pi2.ros.driving.feedback import driver_feedback, policy_feedback
from stl_pi2.ros.driving.fleet import Feedback, Fleet
from stl_pi2.ros.driving.recording import Recording
from stl_pi2.ros.driving.resets import Resetter
from stl_pi2.ros.driving.saving import save_episode
from stl_pi2.ros.driving.status import Status
from stl_pi2.ros.endpoint import Endpoint, Interrupted
from stl_pi2.ros.remote import DRIVE
from stl_pi2.scenario.loading import Scenario
from stl_pi2.world import World

_STATUS_PERIOD = 0.1  # s


class GuideController:
    def __init__(self, endpoint: Endpoint, scenario: Scenario, policy: Policy | None) -> None:
        self._endpoint, self._scenario, node = endpoint, scenario, endpoint.node
        self._problem = scenario.problem
        self.fleet = Fleet(endpoint, scenario, endpoint.parameter("lockstep", False).flag())
        if not self.fleet.lockstep:  # Ctrl-Z would leave the robots with their last command
            endpoint.end_on(signal.SIGTSTP)
        self.recording = Recording(self._problem)
        self._tracking = endpoint.parameter("tracking", "plan").text()
        self._funnels_act = policy is None or self._tracking == "funnels"
        self.display = Display(
            endpoint, self._problem, scene=policy is not None, live=True, funnels=self._funnels_act
        )
        self._trace = Trace()
        self._moment: tuple[float, Array, Array] | None = None  # of the newest command
        self._resetter, self._status = (
            Resetter(endpoint, self.fleet),
            Status(endpoint, self.fleet.now),
        )
        self._policy, self._driving, self._reported = policy, False, 0.0
        self._driver: Driver | None = None
        self._sensed: SensingLog | None = None
        self._paused, self._doing = False, ""
        self._last_episode: Recording | None = None
        arrays = policy.to_arrays() if policy else {}
        for name in (*ARRAY_NAMES, *(["feedback"] if self._problem.feedback_names else [])):
            values = arrays[name].ravel().tolist() if policy else None
            described = ParameterDescriptor(dynamic_typing=True)
            node.declare_parameter(messages.POLICY_PREFIX + name, values, described)
        node.add_on_set_parameters_callback(self._on_parameters)
        node.create_service(Trigger, "~/pause", lambda _, reply: self._on_pause(True, reply))
        node.create_service(Trigger, "~/resume", lambda _, reply: self._on_pause(False, reply))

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

    def _on_pause(self, paused: bool, response: Trigger.Response) -> Trigger.Response:
        if self._driver is None:
            response.message = "the learner's episodes cannot be paused; the stop service ends them"
            return response
        self._paused, response.success = paused, True
        if paused:
            self._driver.pause()
        else:
            self._driver.resume()
        self._endpoint.log.info("paused; deadlines run on" if paused else "resumed")
        return response

    def episode(self, reset: bool) -> tuple[Array, Array]:
        """Drive the bare policy, and return the states and inputs on the scenario's grid."""
        if self._policy is None:
            raise RunFault("the guide controller has no policy yet")
        if self.fleet.world is None and not self.fleet.lockstep:
            self.fleet.sense(World(self._problem))
        with self._under_way():
            feedback = policy_feedback(self._policy, self.fleet)
            self.fleet.connect()
            if reset:
                self._resetter.reset(self._last_episode)
                self.fleet.connect()
            self._check_start()
            self._drive(feedback)
        self._publish_moment(last=True)
        self._last_episode = self.recording
        return self.recording.on_grid()

    def prepare(self, run: Run, finish_late: bool) -> None:
        """Build the Driver, which may take a while, before any robot or service is answered."""
        background = not self.fleet.lockstep
        tracking = cast(Tracking, self._tracking)  # the Driver checks it
        world = World(self._problem)  # the wiring may have added a sensed region to the run's
        allowance = self._endpoint.parameter("allowance", ALLOWANCE).number(least=0)
        self._driver = self._endpoint.interruptible(
            lambda: Driver(
                run,
                finish_late=finish_late,
                allowance=allowance,
                background=background,
                tracking=tracking,
                world=world,
            )
        )
        self.fleet.sense(world)
        if self._problem.surroundings:
            self._sensed = SensingLog(world)

    def drive_run(self, start_here: bool) -> None:
        """Drive one episode with the prepared Driver."""
        driver, fleet = self._driver, self.fleet
        assert driver is not None
        with self._under_way(), contextlib.closing(driver):
            fleet.connect()
            while self._paused:  # the deadlines begin with the episode
                self._endpoint.pause(math.inf, lambda: fleet.stopped or not self._paused)
                fleet.connect()
            if start_here:
                self._endpoint.interruptible(lambda: driver.start_from(fleet.state()))
                fleet.connect()
            else:
                self._check_start("; --start-here plans from where the robots stand")
            self._drive(driver_feedback(driver, fleet, self._endpoint))

    def drive_learnt(self, folder: Path) -> DrivenEpisode:
        """Drive the run that the learner has just saved, and save that episode within it."""
        run = load_run(folder)
        self._policy = run.policy
        self._funnels_act = self._tracking == "funnels"
        self.display.let_funnels_act(self._funnels_act)
        self.prepare(run, finish_late=False)
        self.drive_run(start_here=False)
        episode = self.driven()
        with RunFolder.claim(folder / DRIVEN, overwrite=True) as claimed:
            save_episode(episode, claimed)
        self._publish_moment(last=True)
        return episode

    def driven(self, stopped: str = "") -> DrivenEpisode:
        """Return the Driver's episode with its verdict, which also looks between the samples."""
        late = self._driver is not None and bool(self._driver.lost)
        states, inputs = self.recording.on_grid(late)
        truth = self._scenario.plant.environment if self.fleet.lockstep else None
        episode = DrivenEpisode.of(
            self._scenario, states, inputs, stopped, self._driver, sensed=self._sensed, truth=truth
        )
        if self.fleet.sensors:
            episode = dataclasses.replace(episode, localisation=self.fleet.sensors.localisation)
        if not episode.satisfied:
            return episode
        breaches = tuple(self.recording.breaches(episode.problem))
        verdict = dataclasses.replace(episode.verdict, breaches=breaches)
        return dataclasses.replace(episode, verdict=verdict)

    def show_ending(self, episode: DrivenEpisode, run: Run) -> None:
        self.display.show_verdict(episode, run, self._trace)
        self._publish_moment(last=True)

    @contextlib.contextmanager
    def _under_way(self) -> Iterator[None]:
        self.recording, self._driving = Recording(self._problem), True
        self._trace, self._moment = Trace(), None
        try:
            yield
        except (InputError, RunFault) as error:
            self._status.report("ERROR", str(error), self._driver)
            raise
        finally:
            self._driving = False
        self._status.report("OK", "stopped at the episode's end", self._driver)

    def _check_start(self, advice: str = "") -> None:
        if reason := self.fleet.away_from_start():
            raise InputError(f"refusing to start: {reason}{advice}")

    def _drive(self, feedback: Feedback) -> None:
        self.fleet.drive(feedback, self.recording, self._watch)

    def _watch(self, seconds: float, state: Array, inputs: Array) -> None:
        self._moment = seconds, state, inputs
        if self._sensed is not None:
            self._sensed.record(seconds, state, inputs)
        doing = self._driver.status if self._driver else ""
        if time.monotonic() - self._reported >= _STATUS_PERIOD or doing != self._doing:
            self._reported, self._doing = time.monotonic(), doing
            self._publish_moment(last=False)

    def _publish_moment(self, last: bool) -> None:
        if self._moment is None or self._policy is None:
            return
        (seconds, state, inputs), driver = self._moment, self._driver
        values = self._problem.predicate_values(state[None], inputs[None], seconds)[0]
        progress = driver.progress if driver is not None and self._funnels_act else seconds
        self._trace.add(progress, state, values)
        if not last:
            self._status.watch(self._policy, driver, seconds, progress, values)
        self.display.show_live(self._policy, seconds, self._trace, driver, last)


def main(endpoint: Endpoint) -> int:
    scenario, run = endpoint.load()
    out = endpoint.parameter("out", "").text()
    with one_blas_thread():
        if run is None or not out:
            return _serve(endpoint, GuideController(endpoint, scenario, None))
        return _drive_once(
            endpoint, GuideController(endpoint, scenario, run.policy), run, Path(out)
        )


def _serve(endpoint: Endpoint, controller: GuideController) -> int:
    def drive(request: Any) -> Any:
        if "run" in request:
            episode = controller.drive_learnt(Path(request["run"]))
            return episode.satisfied, str(episode), verdict_title(episode)
        states, inputs = controller.episode(request["reset"])
        return states, inputs, [vars(breach) for breach in controller.recording.breaches()]

    server = Server(endpoint, DRIVE, drive)
    with contextlib.suppress(Interrupted):
        while True:
            endpoint.spin()
            server.serve()
    return 0


def _drive_once(endpoint: Endpoint, controller: GuideController, run: Run, out: Path) -> int:
    watch, overwrite, finish_late, start_here = (
        endpoint.parameter(name, False).flag()
        for name in ("watch", "overwrite", "finish_late", "start_here")
    )
    controller.display.show(run.scenario.name, run.policy, run.verdict.states)
    controller.prepare(run, finish_late)
    if watch:
        controller.display.await_viewer()
    with RunFolder.claim(out, overwrite=overwrite) as folder:
        try:
            controller.drive_run(start_here)
        except (RunFault, Interrupted) as error:
            if controller.recording.commanded:
                episode = controller.driven(str(error) or "interrupted")
                save_episode(episode, folder)
                print(f"The episode so far is saved in {out}.", file=sys.stderr, flush=True)
                controller.show_ending(episode, run)
            raise
        episode = controller.driven()
        save_episode(episode, folder)
    print(f"Driven: {episode}\nSaved in {out}.", flush=True)
    controller.show_ending(episode, run)
    endpoint.stay_if_asked()
    return 0 if episode.satisfied else 1

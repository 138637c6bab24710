"""What a served job leaves behind: a driven episode from its first moment to its last."""

from __future__ import annotations

import dataclasses

import numpy as np
import yaml

from stl_pi2.arrays import Array
from stl_pi2.driving.events import Event
from stl_pi2.driving.jobs.job import Job, JobState
from stl_pi2.driving.jobs.obligation import ENDLESS, counted_from, robots_named
from stl_pi2.driving.jobs.rules import is_invariant, task_clauses
from stl_pi2.driving.task_progress import Sample, Sampler
from stl_pi2.logic.formula import And, Formula
from stl_pi2.planning.remainder import restarted
from stl_pi2.results.driven import DrivenEpisode
from stl_pi2.results.sensing_log import SensingLog
from stl_pi2.scenario.loading import Scenario
from stl_pi2.scenario.problem import Cost, Problem
from stl_pi2.world import World


class JobRecord:
    """Its task is the job's formula, and the standing rules about each instant of its robots.

    A rule that spans time may begin before the job or end after it, so no record can score it.
    """

    def __init__(self, scenario: Scenario, world: World, job: Job) -> None:
        site = world.problem
        self.job = job
        self._scenario = scenario
        rules = [
            rule
            for rule in task_clauses(site)
            if is_invariant(rule) and robots_named(site, rule) & job.robots
        ]
        self._task: Formula = And((job.formula, *rules)) if rules else job.formula
        problem = dataclasses.replace(site, steps=ENDLESS, cost=Cost(energy=1.0))
        self._problem = problem.with_task(counted_from(site, self._task, job.origin))
        self._sampler = Sampler(self._problem, job.origin)
        self._samples: list[Sample] = []
        self._sensed = SensingLog(world, self._problem) if site.surroundings else None

    def add(self, time: float, state: Array, inputs: Array) -> None:
        """Take the state at a time of the server's, and the command that answered it."""
        self._samples += self._sampler.record(time, state, inputs)
        self._sampler.commanded(inputs)
        if self._sensed is not None:
            self._sensed.record(time - self.job.origin, state, inputs)

    def close(self, time: float, state: Array, inputs: Array) -> None:
        """Take the last moment. An episode has one step at least, however soon its job ended."""
        self.add(max(time, self._sampler.time_of(1)), state, inputs)

    def episode(self) -> DrivenEpisode:
        """Return the episode with its verdict. Once it is closed, any thread may ask for that."""
        job = self.job
        states = np.array([sample.state for sample in self._samples])
        inputs = np.array([sample.inputs for sample in self._samples[:-1]])
        robots = restarted(self._problem, job.origin, states[0], inputs[0]).robots
        problem = dataclasses.replace(self._problem, robots=robots, steps=len(inputs))
        scenario = dataclasses.replace(
            self._scenario,
            name=f"{self._scenario.name}, job {job.number}",
            text=self._text_of(problem),
            problem=problem,
            funnels={},
        )
        stopped = "" if job.state is JobState.SUCCEEDED else job.outcome
        episode = DrivenEpisode.of(scenario, states, inputs, stopped, sensed=self._sensed)
        plans = [dataclasses.replace(plan, start=plan.start - job.origin) for plan in job.plans]
        return dataclasses.replace(episode, events=self._events(problem), plans=tuple(plans))

    def _events(self, problem: Problem) -> tuple[Event, ...]:
        origin = self.job.origin
        return tuple(
            dataclasses.replace(event, start=event.start - origin, end=event.end - origin)
            for log in self.job.logs
            for event in log.events
            if event.start - origin <= problem.horizon
            and event.kind != "lost"  # which may be about another job; this one's outcome tells
            and self.job.robots.intersection(event.robots or self.job.robots)
        )

    def _text_of(self, problem: Problem) -> str:
        """Return the scenario's file with this job's task, start and duration."""
        document = yaml.safe_load(self._scenario.text)
        for key in ("funnels", "cost"):
            document.pop(key, None)
        document.update(task=str(self._task), horizon=round(problem.horizon, 9))
        for robot in problem.robots:
            entry = document["robots"][robot.name]
            entry[next((key for key in entry if key.lower() == "start"), "start")] = [*robot.start]
        return yaml.safe_dump(
            document, sort_keys=False, default_flow_style=None, allow_unicode=True
        )

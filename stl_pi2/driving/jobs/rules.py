"""A site's standing rules: the unbounded `always` clauses of its task, which hold without end."""

from __future__ import annotations

import math

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.jobs.obligation import (
    ENDLESS,
    Obligation,
    counted_from,
    last_sample,
    robots_named,
    without_deadlines,
)
from stl_pi2.driving.task_progress import ROUNDING
from stl_pi2.logic.formula import Always, Formula, Truth, clauses, is_temporal
from stl_pi2.logic.positive_form import positive_form
from stl_pi2.logic.printing import Function
from stl_pi2.logic.readings import foreseen_term
from stl_pi2.scenario.problem import Problem
from stl_pi2.scenario.safety import term_of
from stl_pi2.world import World


def task_clauses(site: Problem) -> list[Formula]:
    return clauses(positive_form(site.open_task, site.grid))


def is_standing_rule(clause: Formula) -> bool:
    return isinstance(clause, Always) and clause.interval.end == math.inf


def is_invariant(clause: Formula) -> bool:
    """Say whether it is a standing rule about each instant alone."""
    if not (isinstance(clause, Always) and is_standing_rule(clause)):
        return False
    return clause.interval.start == 0 and not is_temporal(clause.operand)


class Duty:
    """A standing rule that spans time, such as a patrol or the answer to a call.

    If it cannot be kept, what it owed then is done late. After that it starts afresh.
    """

    obligation: Obligation
    is_late: bool
    _pending: Formula  # what it last owed, timed from then

    def __init__(self, site: Problem, rule: Formula) -> None:
        self.rule = rule
        self._site = site
        self._begin(0.0)

    def review(self, time: float, state: Array, inputs: Array) -> bool:
        """Find out whether it presses: robots that stay as they are would break it."""
        progress = self.obligation.progress
        if time < progress.origin:
            return False
        staying = progress.problem.predicate_values(
            state[None], inputs[None], time - progress.origin
        )
        presses = progress.monitor.robustness(staying) < max(
            progress.attainable - ROUNDING, progress.floor
        )
        if presses:
            now = progress.last_sample_time
            self._pending = counted_from(self._site, self.obligation.owed(now, state), -now)
        elif self.is_late:
            self._begin(last_sample(self._site, time) + self._site.dt)
        return presses

    def give_up(self, time: float, rest: float) -> None:
        """Go on late. If that has been tried, leave the rule alone for some seconds."""
        if self.is_late:
            self._begin(last_sample(self._site, time + rest))
            return
        late = without_deadlines(self._pending)
        self.obligation = Obligation(self._site, late, last_sample(self._site, time), ENDLESS)
        self.is_late = True

    def _begin(self, origin: float) -> None:
        self.obligation = Obligation(self._site, self.rule, origin, ENDLESS)
        self.is_late = False
        self._pending = Truth(True)


class StandingRules:
    """Invariants are checked in each cycle. The other rules are `duties`."""

    def __init__(self, world: World) -> None:
        site = world.problem
        rules = [
            world.bind(site.with_task(clause)).task
            for clause in task_clauses(site)
            if is_standing_rule(clause)
        ]
        self.invariants = [rule for rule in rules if is_invariant(rule)]
        self.robots = [robots_named(site, rule) for rule in self.invariants]
        self.duties = [Duty(site, rule) for rule in rules if not is_invariant(rule)]
        self._floor = min(site.min_robustness, 0.0) - ROUNDING
        self._were_broken = np.zeros(len(self.invariants), dtype=bool)
        terms = [term_of(rule.operands[0]) for rule in self.invariants]
        names = site.state_names, site.input_names
        self._now = Function(terms, *names)
        self._foreseen = Function([foreseen_term(term) for term in terms], *names)

    def broken(self, robots: frozenset[str]) -> Formula | None:
        """Return an invariant of these robots that the last check found broken."""
        rules = zip(self.invariants, self.robots, self._were_broken, strict=True)
        return next((rule for rule, named, broken in rules if broken and named & robots), None)

    def newly_broken(self, time: float, state: Array, inputs: Array) -> list[Formula]:
        """Check the invariants, and return those that held at the last check and do not now."""
        broken = ~(self._now(state, inputs, time=time) >= self._floor)
        newly = np.flatnonzero(broken & ~self._were_broken)
        self._were_broken = broken
        return [self.invariants[index] for index in newly]

    def pressing(self, times: Array, states: Array, inputs: Array) -> list[Formula]:
        """Return the rules that hold now, and will not if the robots stay.

        They then have these inputs, and these states at some times from now on.
        """
        idle = np.repeat(inputs[:, None], len(times), axis=1)
        breaks = (self._foreseen(states.T, idle, time=times) < self._floor).any(axis=1)
        found = [self.invariants[index] for index in np.flatnonzero(breaks & ~self._were_broken)]
        return found + [d.rule for d in self.duties if d.review(times[0], states[0], inputs)]

"""Keeps the safety clauses, whatever the tracking wants: a predictive safety filter.

A command u₀ is safe if some inputs u₁ … uₙ after it keep every clause h at its level for as long
as the robots need to stop. If neither braking nor going on with the plan shows that, then

    minimise |u₀ − wanted|² + ε Σ |uₖ − guessₖ|²  subject to  h(x(τ), t + τ) ≥ level,  limits,

by linearising the rolled-out states x(τ) a few times. Where no inputs keep a clause, it is broken
as little as possible. A clause that is already below its level must not sink further.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.bodies import Body
from stl_pi2.driving.bodies.base import BRAKING
from stl_pi2.driving.clauses import TOLERANCE, Clauses
from stl_pi2.driving.least_change import least_change
from stl_pi2.driving.progress import Progress
from stl_pi2.driving.tuning import Tuning
from stl_pi2.guide.controller import controller_of

_KNOTS = 8  # steps of a look ahead, at most; the first is the command's own
_MOST_CHECKS = 12  # within each of them
_CHECK_GAP = 0.004  # of the length, that a robot may travel between two checks
_DODGING = 8.0  # time constants of the feedback, to get out of a moving region's way
_LATER = 0.03  # √ε: what comes later may change far more than the command
_BREACH = 1e-5  # of a clause's range, that is as bad as changing an input by its limit
_NEAR = 0.05  # of a clause's range: rows with more room are left out of the program
_MOST_ROWS = 40
_ITERATIONS = 5
_NUDGE = 1e-6  # of an input's limit, for slopes
_KEPT = 4  # commands, for which a look ahead is kept
_SCREEN = np.linspace(0, 1, 9)


@dataclass(eq=False, slots=True)
class Moment:
    """All that a command is checked against."""

    time: float
    state: Array
    drift: Array
    progress: Progress
    earlier: Array  # the last command
    elapsed: float  # since that
    stalled: Array  # robots that may go on standing, whatever they are told
    stopping: bool  # the robots are to stay where they are, not to regain a margin


class Guard:
    def __init__(self, tuning: Tuning, bodies: list[Body], clauses: Clauses) -> None:
        self._tuning, self._bodies, self.clauses = tuning, bodies, clauses
        self._rates, self.between_samples = controller_of(tuning.problem).rates, True
        self._screened: Progress | None = None
        self._screen, self._screen_ends = _SCREEN, 0.0
        self._present = np.full(len(clauses.owners), math.inf)  # the rows that are in force

    def breach(self) -> int | None:
        """Return the row of a clause that was broken at the last command, if any was."""
        broken = (self._present < self.clauses.floors - 1e-9) & self.clauses.of_states
        return int(broken.argmax()) if broken.any() else None

    def look_ahead(self, state: Array, command: Array, drift: Array) -> float:
        tuning = self._tuning
        seconds = max(body.stopping_time(state, command, drift) for body in self._bodies)
        if self.clauses.timed:
            seconds = max(seconds, _DODGING / tuning.gain)
        return min(seconds, tuning.problem.horizon) + 2 * tuning.interval

    def plan_vouches(self, now: Moment, command: Array, error: Array) -> bool:
        """Say cheaply whether robots that are near their plan will stay safe by following it.

        `error` is the state less the reference. It grows as it does now, until the feedback acts.
        """
        clauses, progress, tuning = self.clauses, now.progress, self._tuning
        if progress is not self._screened or now.time >= self._screen_ends:
            # Stopping times change no faster than the time passes, so they keep for a while.
            seconds = self.look_ahead(now.state, command, now.drift) + _KEPT * tuning.interval
            self._screened, self._screen_ends = progress, now.time + _KEPT * tuning.interval
            self._screen = np.append(0.0, _SCREEN * seconds + tuning.interval)
        ahead = self._screen
        along = progress.time + progress.pace * ahead
        rates = self._rates(now.state, command, time=now.time) + now.drift
        growth = np.minimum(ahead, 1 / tuning.gain)[:, None] * (rates - progress.planned_rates)
        states = progress.plan.states_at(along) + error + growth
        inputs = progress.plan.inputs[progress.plan.steps_at(along)]
        inputs[:2] = command
        values = clauses.values(states.T, inputs.T, now.time + ahead)
        values[~clauses.in_force(now.time + ahead, along)] = math.inf
        self._present = values[:, 0]
        return bool((values >= clauses.levels[:, None]).all())

    def safe(self, now: Moment, command: Array) -> tuple[Array, int | None]:
        """Return the nearest safe command, and the row of the clause that changed it."""
        with np.errstate(all="ignore"):
            outlook = _Outlook(self, self._tuning, self._bodies, now, command)
            self._present = outlook.present
            guesses = outlook.guesses()
            room = outlook.room(guesses)
            least = room.min(axis=(0, 1))
            if least.max() >= -TOLERANCE:
                return command, None
            best = int(least.argmax())
            row = int(room[..., best].min(axis=1).argmin())
            return outlook.mended(guesses[..., best], room[..., best])[:, 0], row


class _Outlook:
    """The clauses' room above their levels, over the next moments, as a function of the inputs."""

    def __init__(
        self, guard: Guard, tuning: Tuning, bodies: list[Body], now: Moment, command: Array
    ) -> None:
        self._tuning, self._bodies, self._now, self._command = tuning, bodies, now, command
        self._clauses = clauses = guard.clauses
        self._problem, interval = tuning.problem, tuning.interval
        seconds = guard.look_ahead(now.state, command, now.drift)
        later = min(math.ceil(seconds / interval - 1e-6), _KNOTS - 1)
        step = max(seconds / later, interval) if guard.between_samples else interval
        self._steps = np.array([interval] + [step] * later)
        self._gaps = (self._steps[1:] + self._steps[:-1]) / 2  # between the steps' middles
        count = min(math.ceil(2 * tuning.speed * step / _CHECK_GAP), _MOST_CHECKS)
        count = count if guard.between_samples else 1
        self._shares = (np.arange(1, count + 1) / count)[:, None]
        self._begins = np.cumsum(self._steps) - self._steps
        ahead = np.append(0.0, self._begins[:, None] + self._steps[:, None] * self._shares.T)
        active = clauses.in_force(now.time + ahead, now.progress.time + now.progress.pace * ahead)
        values = clauses.values(now.state, command, now.time)
        self.present = np.where(active[:, 0], values, math.inf)
        lacking = np.nan_to_num(np.maximum(clauses.levels - values, 0) * clauses.of_states)[:, None]
        regained = 0.0 if now.stopping else 1 - np.exp(-tuning.gain / 4 * ahead[1:])
        regained = regained * (active[:, :1] & (lacking < _NEAR / 5))
        levels = clauses.levels[:, None] - lacking * (1 - regained)
        self._levels = np.where(active[:, 1:], levels, -math.inf)[..., None]
        self._times = (now.time + ahead[1:])[:, None]
        self._frozen = tuning.rows_of(now.stalled) if now.stalled.any() else None

    def guesses(self) -> Array:
        """Return two ways on after the command, (inputs, steps, 2): to brake, and as planned."""
        now, progress, steps = self._now, self._now.progress, self._steps
        along = progress.time + progress.pace * (self._begins + steps / 2)
        planned = progress.plan.inputs[progress.plan.steps_at(along)].T
        inputs = np.empty((len(self._command), len(steps), 2))
        for body in self._bodies:
            inputs[body.own, :, 0] = body.braking(now.state, self._command, now.drift, steps)
            inputs[body.own, :, 1] = body.carrying_on(planned, progress.pace)
        inputs[:, 0] = self._command[:, None]
        return self._feasible(inputs, BRAKING)

    def _feasible(self, inputs: Array, share: float) -> Array:
        """Bring the later inputs within their limits, and within a share of how they may change."""
        controller = controller_of(self._problem)
        inputs = controller.limited(inputs)
        if np.isfinite(self._problem.acceleration_limits).any():
            for step, seconds in enumerate(share * self._gaps[:, None], 1):
                inputs[:, step] = controller.slewed(inputs[:, step], inputs[:, step - 1], seconds)
        return inputs

    def room(self, inputs: Array) -> Array:
        """Return (rows, checks, cases) for inputs (inputs, steps, cases)."""
        now = self._now
        after = np.concatenate(
            [
                body.roll_out(now.state, inputs[body.own], now.drift, self._steps, now.time)
                for body in self._bodies
            ]
        )
        before = np.empty(after.shape)
        before[:, 0], before[:, 1:] = now.state[:, None], after[:, :-1]
        states = before[:, :, None] + (after - before)[:, :, None] * self._shares
        states = states.reshape(len(states), -1, inputs.shape[2])
        held_inputs = inputs.repeat(len(self._shares), axis=1)
        values = self._clauses.values(states, held_inputs, self._times)
        if self._frozen is not None:
            # A stalled robot may start again at any moment, or not. The others allow for both.
            states[self._frozen] = now.state[self._frozen, None, None]
            shared = self._clauses.robots[:, ~now.stalled].any(axis=1)
            standing = self._clauses.values(states, held_inputs, self._times)
            values[shared] = np.minimum(values, standing)[shared]
        return np.nan_to_num(np.minimum(values - self._levels, 1.0), nan=1.0, neginf=-1.0)

    def mended(self, guess: Array, room: Array) -> Array:
        """Solve the program, for the robots of the clauses that have little room."""
        problem = self._problem
        robots = self._clauses.robots[room.min(axis=1) < 0].any(axis=0)
        own = [body.own for body, moves in zip(self._bodies, robots, strict=True) if moves]
        if not own:
            return guess
        free = np.r_[tuple(own)]
        ease = np.append(1.0, np.full(len(self._gaps), 1 / _LATER))
        units = problem.input_limits[free, None] * ease  # of the program's variables
        nudges = np.zeros((*guess.shape, units.size + 1))
        nudges[free, :, 1:] = np.diag(_NUDGE * (units / ease).ravel()).reshape(*units.shape, -1)
        inputs, best, best_room = guess, guess, room.min()
        for iteration in range(_ITERATIONS + 1):
            last = iteration == _ITERATIONS
            rooms = self.room(inputs[..., None] + (0.0 if last else nudges))
            room = rooms[..., 0]
            if room.min() > best_room:
                best, best_room = inputs, room.min()
            if last or best_room >= -TOLERANCE:
                break
            chosen = _telling(room)
            slopes = (rooms[chosen][:, 1:] - room[chosen][:, None]) / _NUDGE
            slopes *= np.tile(ease, len(free))
            taken = ((inputs - guess)[free] / units).ravel()
            needed = TOLERANCE - room[chosen] + slopes @ taken
            limits = self._limits(guess, inputs, free, units)
            change = least_change(slopes / _BREACH, needed / _BREACH, *limits)
            if change is None:
                break
            inputs = guess.copy()
            inputs[free] += change.reshape(units.shape) * units
            inputs = self._feasible(inputs[..., None], 1.0)[..., 0]
        return best

    def _limits(
        self, guess: Array, inputs: Array, free: Array, units: Array
    ) -> tuple[Array, Array]:
        """Return A and b, such that variables y keep the inputs within limits if A·y ≥ b."""
        problem, now, base = self._problem, self._now, guess[free]
        low, high = problem.input_bounds[free].T[..., None]
        spare = (1 - BRAKING) * (high - low) / 2
        low, high = np.minimum(low + spare, base), np.maximum(high - spare, base)
        reach = problem.acceleration_limits[free] * now.elapsed
        low[:, 0] = np.maximum(problem.input_bounds[free, 0], now.earlier[free] - reach)
        high[:, 0] = np.minimum(problem.input_bounds[free, 1], now.earlier[free] + reach)
        each = np.diag(units.ravel()).reshape(*units.shape, -1)
        rows, bounds = [each, -each], [low - base, base - high]
        limited = np.isfinite(problem.acceleration_limits[free])
        if limited.any():
            most = BRAKING * problem.acceleration_limits[free][limited, None] * self._gaps
            changes, changed = np.diff(each[limited], axis=1), np.diff(base[limited])
            rows, bounds = [*rows, changes, -changes], [*bounds, -most - changed, changed - most]
        for body in self._bodies:
            if body.own.start in free and getattr(body.robot, "limit_on", "") == "norm":
                # The tangent of the limit, in the direction of the latest inputs.
                own = np.isin(free, np.r_[body.own])
                sizes = np.maximum(np.linalg.norm(inputs[body.own], axis=0), 1e-300)
                outwards = inputs[body.own] / sizes
                rows.append(-(outwards[..., None] * each[own]).sum(axis=0))
                bounds.append((outwards * base[own]).sum(axis=0) - body.limits[0])
        return (
            np.concatenate([row.reshape(-1, units.size) for row in rows]),
            np.concatenate([bound.ravel() for bound in bounds]),
        )


def _telling(room: Array) -> tuple[Array, Array]:
    """Pick the rows and checks whose slopes show the way out.

    Past the deepest point of a breach they point onwards, through a wall and out at its back.
    """
    rising = (room[:, :-1] < -_NEAR / 20) & (np.diff(room) > 0)
    deepest = np.where(rising.any(axis=1), rising.argmax(axis=1), room.shape[1])
    kept = np.arange(room.shape[1]) < np.maximum(deepest, 1)[:, None]
    rows, checks = np.nonzero(kept & (room < _NEAR))
    if len(rows) > _MOST_ROWS:
        # The lowest, and an even spread of the others, which a change may make the lowest.
        order = np.argsort(room[rows, checks], kind="stable")
        picks = order[np.unique(np.geomspace(1, len(rows), _MOST_ROWS).astype(int) - 1)]
        picks = np.union1d(picks, np.linspace(0, len(rows) - 1, _MOST_ROWS // 2).astype(int))
        rows, checks = rows[picks], checks[picks]
    return rows, checks

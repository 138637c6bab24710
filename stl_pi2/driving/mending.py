"""Mends an unsafe command u₀ by the least change. With the inputs u₁ … uₙ after it,

    minimise |u₀ − wanted|² + ε Σ |uₖ − guessₖ|²  subject to  h(x(τ), t + τ) ≥ level,  limits,

for each clause h along the rolled-out states x(τ). That is linearised a few times, from a safe
manoeuvre if one is at hand, and then no step leaves safety. Where no inputs keep a clause, it is
broken as late and as little as possible.
"""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.driving.bodies import Body
from stl_pi2.driving.bodies.base import BRAKING
from stl_pi2.driving.clauses import TOLERANCE
from stl_pi2.driving.least_change import least_change
from stl_pi2.driving.outlook import Outlook, harm

_LATER = 0.03  # √ε: what comes later may change far more than the command
_STEERING = 8.0  # how much more readily an input that costs nothing changes: turn, before braking
_BREACH = 1e-5  # of a clause's range, that is as bad as changing an input by its limit
_NEAR = 0.05  # of a clause's range: checks with more room are left out of the program
_GRAZE = 0.0025  # of a clause's range: a breach that is no deeper has no far side
_MOST_ROWS = 40
_ITERATIONS = 5
_SETTLED = 0.01  # of an input's limit
_NUDGE = 1e-6  # of an input's limit, for slopes
_STEP_SIZES = np.array([1.0, 0.97, 0.9, 0.75, 0.5, 0.25, 0.1])


def mended(outlook: Outlook, guess: Array, bodies: list[Body], known: Array | None) -> Array:
    """Change the inputs (inputs, steps) of some bodies in a guess that begins with the command.

    `known` inputs were safe a moment ago. A dodge that is put off must be found again.
    """
    free = np.r_[tuple(body.own for body in bodies)]
    limits = outlook.problem.input_limits[free, None]
    ease = np.full((len(free), len(outlook.steps)), 1 / _LATER)
    priced = np.concatenate([body.robot.energy_weights for body in bodies]) > 0
    ease[:, 0] = np.where(priced, 1.0, _STEERING)
    units = limits * ease  # of the program's variables
    nudges = np.zeros((*guess.shape, units.size + 1))
    nudges[free, :, 1:] = np.diag(_NUDGE * (units / ease).ravel()).reshape(*units.shape, -1)

    starts = _manoeuvres(outlook, guess, bodies, free, known)
    rooms = outlook.room(starts)
    harms, guess_room = harm(rooms), rooms[..., 0].min(axis=1)
    changes = (((starts[free, 0] - guess[free, :1]) / limits) ** 2).sum(axis=0)
    best = np.lexsort((changes, harms))[0]
    inputs, least_harm, room = starts[..., best], harms[best], rooms[..., best]
    for _ in range(_ITERATIONS):
        # In a fleet, few of the many rows matter at a time.
        near = np.flatnonzero(np.minimum(room.min(axis=1), guess_room) < _NEAR)
        rooms = outlook.room(
            inputs[..., None] + nudges, near if 0 < 2 * len(near) < len(room) else None
        )
        slopes = (rooms[..., 1:] - rooms[..., :1]) / _NUDGE * ease.ravel()
        at_guess = rooms[..., 0] - slopes @ ((inputs - guess)[free] / units).ravel()
        chosen = _telling(rooms[..., 0], at_guess)
        change = least_change(
            slopes[chosen] / _BREACH,
            (TOLERANCE - at_guess[chosen]) / _BREACH,
            *_limits(outlook, bodies, guess, inputs, free, units),
        )
        if change is None:
            break
        step = guess - inputs
        step[free] += change.reshape(units.shape) * units
        tried = outlook.feasible(inputs[..., None] + step[..., None] * _STEP_SIZES, 1.0)
        harms = harm(rooms := outlook.room(tried))
        if harms.min() > least_harm:
            break
        inputs, least_harm = tried[..., harms.argmin()], harms.min()
        room = rooms[..., harms.argmin()]
        left = min(np.abs(part[free, :1] / limits).max() for part in (step, inputs - guess))
        if not least_harm and left < _SETTLED:
            break
    if least_harm:  # this is what the rest of each limit was kept for
        utmost = inputs[..., None].copy()
        utmost[free] /= BRAKING
        utmost = outlook.feasible(_after_the_last_command(outlook, utmost), 1.0)
        if harm(outlook.room(utmost))[0] < least_harm:
            return utmost[..., 0]
    return inputs


def _after_the_last_command(outlook: Outlook, cases: Array) -> Array:
    """Bring the first inputs within what the acceleration limits allow."""
    now = outlook.now
    reach = (outlook.problem.acceleration_limits * now.elapsed)[:, None]
    cases[:, 0] = np.clip(cases[:, 0], now.earlier[:, None] - reach, now.earlier[:, None] + reach)
    return cases


def _manoeuvres(
    outlook: Outlook, guess: Array, bodies: list[Body], free: Array, known: Array | None
) -> Array:
    """Return cases to start from: the guess, a stop, each input at each limit, and `known`."""
    now, problem = outlook.now, outlook.problem
    stop = guess.copy()
    for body in bodies:
        stop[body.own] = body.stopping(now.state, now.earlier, now.drift, outlook.steps)
    cases = np.repeat(stop[..., None], 2 + 2 * len(free), axis=2)
    cases[..., 0] = guess
    for number, row in enumerate(free, 1):
        cases[row, :, 2 * number : 2 * number + 2] = BRAKING * problem.input_bounds[row]
    if known is not None:
        cases = np.dstack([cases, guess])
        cases[free, :, -1] = known[free]
    return outlook.feasible(_after_the_last_command(outlook, cases), BRAKING)


def _telling(room: Array, at_guess: Array) -> tuple[Array, Array]:
    """Pick the rows and checks that may bind, and whose slopes show the way out.

    Past the deepest point of a breach they point onwards, through a wall and out at its back.
    """
    rising = (room[:, :-1] < -_GRAZE) & (np.diff(room) > 0)
    deepest = np.where(rising.any(axis=1), rising.argmax(axis=1), room.shape[1])
    kept = np.arange(room.shape[1]) < np.maximum(deepest, 1)[:, None]
    least = np.minimum(room, at_guess)
    rows, checks = np.nonzero(kept & (least < _NEAR))
    if len(rows) > _MOST_ROWS:
        # The lowest, and an even spread of the others, which a change may make the lowest.
        lowest = np.argsort(room[rows, checks], kind="stable")[: _MOST_ROWS // 4]
        picks = np.union1d(lowest, np.linspace(0, len(rows) - 1, _MOST_ROWS).astype(int))
        rows, checks = rows[picks], checks[picks]
    return rows, checks


def _limits(
    outlook: Outlook, bodies: list[Body], guess: Array, inputs: Array, free: Array, units: Array
) -> tuple[Array, Array]:
    """Return A and b, such that variables y keep the inputs within limits if A·y ≥ b."""
    problem, now, base = outlook.problem, outlook.now, guess[free]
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
        most = BRAKING * problem.acceleration_limits[free][limited, None] * outlook.gaps
        changes, changed = np.diff(each[limited], axis=1), np.diff(base[limited])
        rows, bounds = [*rows, changes, -changes], [*bounds, -most - changed, changed - most]
    for body in bodies:
        if getattr(body.robot, "limit_on", "") == "norm":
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

"""Time warps of a trajectory: for each knot, the place on the old grid that it takes."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array

_STAYING = 0.25  # of the mean speed: a stretch that is slower is a stay, and keeps its length
_DOUBT = 0.01  # of a leg's length, which will change a little
_LEAST_STEP = 0.05  # of a mean one: a robot that does not move may still be turning


def shifted(events: Array, first: int, last: int, later: int, end: int) -> Array:
    """Move the events `first` to `last` by `later` knots. Any other that is overtaken gives way."""
    moved = events.copy()
    moved[first : last + 1] = np.clip(moved[first : last + 1] + later, 1, end)
    kept = np.ones(len(events), dtype=bool)
    kept[:first] = moved[:first] < moved[first]
    kept[last + 1 :] = moved[last + 1 :] > moved[last]
    return _places(np.append(0, events[kept]), np.append(0, moved[kept]), end)


def evened(lengths: Array, marks: Array, later: int, random: np.random.Generator) -> Array:
    """Go at one speed from the first of `marks` to the last, and reach that `later`.

    `lengths` are the steps', and `marks` the knots of events, which stay on whole knots. Newton's
    method cannot do this: not only events hold their knots, but the corners of obstacles too.
    """
    end = len(lengths)
    knots = np.diff(marks)
    own = lengths[marks[0] : marks[-1]]
    own = own + (_LEAST_STEP * own.mean() or 1.0)
    legs = np.add.reduceat(own, marks[:-1] - marks[0])
    moving = legs > _STAYING * knots * own.mean()
    shared = knots[moving].sum() + min(later, end - marks[-1])
    knots[moving] = _shared_out(shared, legs[moving] * random.lognormal(0, _DOUBT, moving.sum()))
    durations = own * np.repeat(knots / legs, np.diff(marks))
    times = marks[0] + np.append(0, np.where(moving.repeat(np.diff(marks)), durations, 1).cumsum())
    return _places(np.r_[0, marks[0] : marks[-1] + 1], np.append(0, times.round(9)), end)


def _shared_out(steps: int, lengths: Array) -> Array:
    """Give each leg whole steps, so that the fastest is as slow as can be."""
    shares = np.maximum(np.floor((steps - len(lengths)) * lengths / lengths.sum()), 1).astype(int)
    for _ in range(steps - shares.sum()):
        shares[(lengths / shares).argmax()] += 1
    return shares


def _places(old: Array, new: Array, end: int) -> Array:
    if new[-1] < end:
        old = np.append(old, end)
        new = np.append(new, end)
    return np.interp(np.arange(end + 1), new, old)

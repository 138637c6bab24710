"""Initializers: the sources of first guesses for the global search.

Each is one file with a function `guesses(search)`, which yields batches of `Guesses`, or nothing
where it does not apply. They run in the order of `INITIALIZERS`, and each sees the plans that
those before it led to. `python -m benchmarks search_ablation` switches each off in turn.
"""

from stl_pi2.planning.initializers import (
    prioritized,
    relaxed_limits,
    relaxed_obstacles,
    shortest_paths,
    staggered,
    timetabled,
)
from stl_pi2.planning.initializers.base import Initializer

INITIALIZERS: dict[str, Initializer] = {
    "shortest_paths": shortest_paths.guesses,
    "timetabled": timetabled.guesses,
    "relaxed_obstacles": relaxed_obstacles.guesses,
    "relaxed_limits": relaxed_limits.guesses,
    "staggered": staggered.guesses,
    "prioritized": prioritized.guesses,
}

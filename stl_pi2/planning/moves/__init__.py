"""Local moves: the changes to a plan that Newton's method cannot make.

Each is one file with a function `propose(generation)`, which yields changed trajectories for the
optimiser to start from. `python -m benchmarks search_ablation` switches each off in turn.
"""

from stl_pi2.planning.moves import (
    crossover,
    hasten,
    other_side,
    shift_encounter,
    shift_events,
)
from stl_pi2.planning.moves.base import Move

MOVES: dict[str, Move] = {
    "hasten": Move(hasten.propose, screened=False),
    "other_side": Move(other_side.propose, screened=False),
    "shift_events": Move(shift_events.propose, screened=True),
    "shift_encounter": Move(shift_encounter.propose, screened=True),
    "crossover": Move(crossover.propose, screened=True),
}

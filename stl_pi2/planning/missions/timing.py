"""The times of given visits, for the least energy: a linear program.

    minimise  Σ length²/duration + a price on time in hand that is lacking + a high one on lateness

over the times at which the visits begin. Every window is a bound on a time, or on the difference of
two. Each leg's convex energy is the greatest of its tangents.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from scipy import sparse
from scipy.optimize import linprog

from stl_pi2.arrays import Array
from stl_pi2.planning.missions.rounds import Visit
from stl_pi2.planning.missions.site import Site

_SPEEDS = [0.92**n for n in range(64)]  # shares of the top speed, where the energy has a tangent
# Of the energy of a second at the top speed:
_IN_HAND_PRICE = 0.7  # so time in hand is bought at up to √0.7 of that speed
_KEPT_PRICE = 3.0
_HASTE_PRICE = 20.0  # for a leg that only just touches its places, and has no time to turn
_LATE_PRICE = 1000.0
_LEAST_SHARE = 0.1  # of a way, that is left between places that touch
_TOLERANCE = 1e-6  # s


class Timing(NamedTuple):
    visits: list[Visit]
    energy: float  # Σ length²/duration, in m²/s
    late: float  # s, in all


class _Program:
    """Rows Σ factor · variable ≤ bound, over variables that are at least 0."""

    def __init__(self, count: int) -> None:
        self.prices = [0.0] * count
        self.lateness: list[int] = []
        self._entries: list[tuple[int, int, float]] = []
        self._bounds: list[float] = []

    def variable(self, price: float) -> int:
        self.prices.append(price)
        return len(self.prices) - 1

    def row(self, factors: dict[int, float], bound: float) -> None:
        """The variable -1 is the start, which is at 0."""
        self._entries += [(len(self._bounds), i, a) for i, a in factors.items() if i >= 0]
        self._bounds.append(bound)

    def gap(self, earlier: int, later: int, most: float, price: float = 0.0) -> None:
        """Keep `later` at most so long after `earlier`, or else pay the price for each second."""
        if most < math.inf:
            excess = self.variable(price) if price else -1
            self.row({later: 1.0, earlier: -1.0} | ({excess: -1.0} if price else {}), most)
            if price == _LATE_PRICE:
                self.lateness.append(excess)

    def energy(self, earlier: int, later: int, dwell: float, least: float) -> None:
        """Charge for a leg after a dwell, which takes `least` seconds at the top speed."""
        energy = self.variable(1.0)
        for share in _SPEEDS:
            slope = share**2
            factors = {energy: -1.0, later: -slope, earlier: slope}
            self.row(factors, -2 * share * least - slope * dwell)

    def solve(self) -> Array | None:
        rows, columns, factors = zip(*self._entries, strict=True)
        shape = len(self._bounds), len(self.prices)
        matrix = sparse.csr_matrix((factors, (rows, columns)), shape=shape)
        return linprog(self.prices, matrix, self._bounds, method="highs").x


def timed(
    site: Site, visits: list[Visit], in_hand: float, is_complete: bool, kept: bool = False
) -> Timing:
    """If the visits are complete, the last of each recurring duty has to end it.

    Times that are `kept` change only so as to be less late.
    """
    if not visits:
        return Timing([], 0.0, 0.0)
    program = _Program(len(visits))
    lasts = {visit.stop.duty: index for index, visit in enumerate(visits)}
    stays: dict[int, dict[int, float]] = {}  # by robot: the visits where it stands, and their dwell
    berths: dict[int, int] = {}  # the latest visit to each
    legs = []
    for index, visit in enumerate(visits):
        stop = visit.stop
        stay = stays.setdefault(stop.robot, {-1: 0.0})
        before = max(stay, key=lambda i: stay[i] + (visits[i].begins if i >= 0 else 0.0))
        source = visits[before].stop.exit if before >= 0 else site.starts[stop.robot]
        if source == stop.entry:  # one stay serves both
            program.gap(index, max(stay), 0.0)
        else:
            terrain = site.terrain(stop.robot)
            legs.append((before, index, stay[before], way := terrain.taut_way(source, stop.entry)))
            leeway = stop.track.leeway + (visits[before].stop.track.leeway if before >= 0 else 0.0)
            least = way.least_seconds * max(1 - leeway / way.length, _LEAST_SHARE)
            for earlier, dwell in stay.items():
                program.gap(index, earlier, -(dwell + least))
            usual = way.least_seconds + terrain.cruise.overhead
            program.gap(index, before, -(stay[before] + usual), _HASTE_PRICE)
            program.energy(*legs[-1][:3], way.length / terrain.cruise.top_speed)
            stay.clear()
        stay[index] = site.problem.horizon if stop.dwell == math.inf else visit.dwell
        _add_window(program, visit, index, in_hand)
        if stop.berth >= 0:
            other = berths.get(stop.berth, index)
            if visits[other].stop.robot != stop.robot:
                program.gap(index, other, -(visits[other].dwell + site.handover(stop.robot)))
            berths[stop.berth] = index
        if kept:
            program.gap(-1, index, visit.begins, _KEPT_PRICE)
            program.gap(index, -1, -visit.begins, _KEPT_PRICE)
        if is_complete and stop.duty and stop.recurs and lasts[stop.duty] == index:
            program.gap(index, -1, -stop.duty.until)
    if (found := program.solve()) is None:
        return Timing(visits, math.inf, math.inf)
    times = [*found[: len(visits)].tolist(), 0.0]
    energy = sum(way.length**2 / (times[j] - times[i] - dwell) for i, j, dwell, way in legs)
    late = float(found[program.lateness].sum())
    retimed = [visit._replace(begins=time) for visit, time in zip(visits, times, strict=False)]
    return Timing(retimed, energy, late if late > _TOLERANCE else 0.0)


def _add_window(program: _Program, visit: Visit, index: int, in_hand: float) -> None:
    if (duty := visit.stop.duty) is None:
        return
    since = visit.after
    again = since >= 0 and visit.stop.recurs
    opens = 0.0 if again else duty.opens
    closes = duty.period if again else duty.closes
    program.gap(index, since, -opens)
    for earlier, most in ((since, closes), (-1, duty.latest)):
        program.gap(earlier, index, most, _LATE_PRICE)
        if in_hand:
            program.gap(earlier, index, max(most - in_hand, opens), _IN_HAND_PRICE)

"""The points and edges that routes are searched on: an even grid, or the roadmap of a map."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.calculus import derivative
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import total
from stl_pi2.planning.model import PlanningModel
from stl_pi2.scenario.roadmap import Roadmap
from stl_pi2.scenario.scales import ways_of

_SIDE = 64  # cells, at the least effort
_FINENESS_IN_SPACE = 0.4  # of each layer, so that all of them take a few times one plane's time
_LAYERS = 10  # heights, at the least effort
_LAYERS_ON_MAP = 7
_MOVES = ((0, 1), (1, 0), (1, 1), (1, -1))
# By effort, in the problem's lengths: how far to follow regions, and the border beyond them. An
# obstacle that is a formula, and not a region, may reach beyond all that is known.
_ROOM = (1.5, 5.0, 1.0, 20.0)
_BORDER = (0.15, 0.15, 1.0, 0.15, 3.0)


def floor_grid(model: PlanningModel, effort: int) -> Roadmap:
    """More `effort` gives finer cells, and room for longer detours."""
    problem = model.problem
    axes = max(len(robot.position) for robot in problem.robots)
    if not axes:
        return Roadmap(np.zeros((1, 2)), np.zeros((2, 0), dtype=int), spacing=1.0)
    fineness = (1 + min(effort, 3) / 2) * (_FINENESS_IN_SPACE if axes == 3 else 1.0)
    if problem.map is None:
        plane = _even_grid(model, effort, round(_SIDE * fineness))
    else:
        plane = ways_of(problem).roadmap(fineness)
    return _layered(plane, _heights(model, effort)) if axes == 3 else plane


def _extent(
    model: PlanningModel, effort: int, landmarks: Array, corners: Array
) -> tuple[Array, Array]:
    """Return the ends of a box around the landmarks, and around the corners that are near them."""
    problem = model.problem
    length = model.scales.units.length
    reach = max(robot.reach(problem.horizon) for robot in problem.robots)
    room = min(length * _ROOM[effort % len(_ROOM)], reach / 2)
    corners = np.where(np.isnan(corners), landmarks[0], corners)
    near = np.clip(corners, landmarks.min(axis=0) - room, landmarks.max(axis=0) + room)
    known = np.concatenate([landmarks, near])
    border = length * _BORDER[effort % len(_BORDER)]
    return known.min(axis=0) - border, known.max(axis=0) + border


def _even_grid(model: PlanningModel, effort: int, side: int) -> Roadmap:
    problem = model.problem
    corners = [
        region.solid(time).outline
        for region in problem.regions.values()
        for time in (np.linspace(0, problem.horizon, 5) if region.moves else [0.0])
    ]
    corners += [np.zeros((0, 2)), *(wall.ridge for wall in model.walls.values())]
    ends = _extent(model, effort, model.scales.landmarks[:, :2], np.concatenate(corners))
    axes = np.linspace(*ends, side)
    points = np.stack(np.meshgrid(*axes.T, indexing="ij"), axis=-1).reshape(-1, 2)
    cells = np.arange(side * side).reshape(side, side)
    padded = np.pad(cells, 1, constant_values=-1)
    beside = [padded[1 + i : side + 1 + i, 1 + j : side + 1 + j].ravel() for i, j in _MOVES]
    edges = np.stack([np.repeat(cells.ravel(), len(_MOVES)), np.stack(beside, axis=1).ravel()])
    return Roadmap(points, edges[:, edges[1] >= 0], float(np.hypot(*(axes[1] - axes[0]))))


def _heights(model: PlanningModel, effort: int) -> Array:
    """Return heights that span the starts, the regions, and where predicates begin or end."""
    problem = model.problem
    starts = []
    ends = []
    for robot in problem.robots:
        if len(robot.position) == 3:
            starts.append(robot.start[robot.position_indices[2]])
            names = [axis.name for axis in robot.position]
            for term in model.route_literals:
                if names[2] in term.variables and term.variables <= set(names):
                    slopes = [derivative(term, name) for name in names]
                    share = (problem.min_robustness - term) / total(s * s for s in slopes)
                    ends.append(robot.position[2] + share * slopes[2])  # one Newton step
    known = Function(ends, problem.state_names)(problem.start).tolist()
    known += [z for region in problem.regions.values() for z in region.solid().heights or ()]
    low, high = _extent(model, effort, np.array(starts), np.array(known)[np.isfinite(known)])
    if problem.map is None:
        return np.linspace(low, high, _LAYERS + 2 * min(effort, 3))
    # A building is far wider than high, so its length says little about the room above.
    spanned = np.clip([*starts, *filter(np.isfinite, known)], low, high)
    border = np.ptp(spanned) / 4 or problem.map.resolution
    return np.linspace(spanned.min() - border, spanned.max() + border, _LAYERS_ON_MAP + effort)


def _layered(plane: Roadmap, heights: Array) -> Roadmap:
    """Stack the plane. Each of its edges also climbs and sinks by one layer."""
    count = len(plane.points)
    own = np.arange(len(plane.points))
    points = np.column_stack([np.tile(plane.points, (len(heights), 1)), heights.repeat(count)])
    upwards = np.hstack([plane.edges, plane.edges[::-1], [own, own]]) + [[0], [count]]
    layers = count * np.arange(len(heights))
    edges = np.hstack([*(plane.edges + k for k in layers), *(upwards + k for k in layers[:-1])])
    narrowest = plane.narrowest
    if narrowest is not None:
        climbing = np.concatenate([narrowest, narrowest, np.full(count, np.inf)])
        narrowest = np.concatenate([narrowest] * len(layers) + [climbing] * (len(layers) - 1))
    return Roadmap(
        points, edges, float(np.hypot(plane.spacing, heights[1] - heights[0])), narrowest
    )

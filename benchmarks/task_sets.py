"""The tasks of the planner's benchmarks as scenario texts, in named sets."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from pathlib import Path

import yaml

import stl_pi2
from benchmarks import fleets, tours

Tasks = Iterator[tuple[str, str]]  # each a name and a text


def turn_taking(name: str) -> str:
    return (Path(__file__).parent / "turn_taking" / f"{name}.yaml").read_text(encoding="utf-8")


def _published(count: int | None) -> Tasks:
    from benchmarks.published import TASKS

    for name in list(TASKS)[:count]:
        document = TASKS[name]() | {"between_samples": name.endswith("3d")}
        yield name, yaml.safe_dump(document, sort_keys=False)


def _systems(count: int | None) -> Tasks:
    from benchmarks.systems import FURTHER, SHIPPED

    for source in [*SHIPPED, *FURTHER][:count]:
        yield Path(source).stem, stl_pi2.load_scenario(source).text


def _map_trips(count: int | None) -> Tasks:
    """`count` is for each map in the folder STL_PI2_MAPS. Without that there are none."""
    from benchmarks.map_trips import TRIPS, random_trip
    from benchmarks.pixels import Pixels, maps_folder

    for file in sorted(maps_folder().glob("*.yaml")) if "STL_PI2_MAPS" in os.environ else []:
        pixels = Pixels(file)
        for index in range(count or TRIPS):
            yield f"{file.stem}_{index}", random_trip(pixels, index).text


def _generated(count: int | None) -> Tasks:
    from benchmarks.random_tasks import random_task

    for index in range(count or 100):
        yield f"generated_{index}", random_task(index).scenario.text


def _fleets(count: int | None) -> Tasks:
    tasks = [(name, turn_taking(name)) for name in ("charger", "bay", "gate")]
    yield from [*tasks, *((f"swap{size}", fleets.swap(size)) for size in (6, 12))][:count]


def _tours(count: int | None) -> Tasks:
    """`count` is for each cost."""
    for cost in tours.COSTS:
        for index in range(count or tours.TOURS):
            yield f"{cost}_tour_{index}", yaml.safe_dump(tours.tour(index, cost), sort_keys=False)


SETS: dict[str, Callable[[int | None], Tasks]] = {
    "published": _published,
    "systems": _systems,
    "map_trips": _map_trips,
    "generated": _generated,
    "fleets": _fleets,
    "tours": _tours,
}


def chosen_sets(default: str) -> Iterator[tuple[str, Tasks]]:
    """Yield the sets that STL_PI2_SETS names, such as "systems generated:20" for the first 20."""
    for word in os.environ.get("STL_PI2_SETS", default).split():
        name, _, count = word.partition(":")
        if name not in SETS or not (count or "1").isdigit():
            raise SystemExit(
                f"STL_PI2_SETS: '{word}' is not SET or SET:COUNT, of {', '.join(SETS)}"
            )
        yield name, SETS[name](int(count) if count else None)

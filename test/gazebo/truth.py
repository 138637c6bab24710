"""What the physics really did, as the bridge records it: one JSON list to a line."""

import json
import threading
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gazebo.robot import Pose


class Recorder:
    def __init__(self, path: Path) -> None:
        self._file, self._lock = path.open("w", buffering=1), threading.Lock()
        self._commanded = False

    def reset(self) -> None:
        self._commanded = False

    def command(self) -> None:
        """The first after a reset begins an episode."""
        if not self._commanded:
            self._commanded = True
            self._write("begin")

    def pose(self, seconds: float, name: str, pose: Pose) -> None:
        self._write("pose", name, seconds, *pose)

    def contact(self, names: Iterable[str]) -> None:
        self._write("contact", *names)

    def _write(self, *entry) -> None:
        with self._lock:
            self._file.write(json.dumps(entry) + "\n")


@dataclass(frozen=True)
class Episode:
    poses: dict[str, np.ndarray]  # rows of time, x, y and yaw, from the last before it began
    contacts: set[str]  # the names of all that touched a robot's body

    def verdict(self, problem):
        """Judge unicycles' poses. The inputs are not known here, and so neither is the cost."""
        from stl_pi2.results.verdict import Verdict

        columns = []
        for robot in problem.robots:
            times, x, y, yaw = self.poses[robot.name].T
            grid = times[0] + problem.grid.times
            columns += [np.interp(grid, times, values) for values in (x, y, np.unwrap(yaw))]
        inputs = np.zeros((problem.steps, len(problem.input_names)))
        return Verdict.of(problem, np.column_stack(columns), inputs)


def last_episode(path: Path) -> Episode:
    poses, contacts = defaultdict(list), set()
    lines = path.read_text().split("\n")[:-1]  # the last may be half written
    for kind, *entry in map(json.loads, lines):
        if kind == "pose":
            poses[entry[0]].append(entry[1:])
        elif kind == "contact":
            contacts.update(entry)
        elif kind == "begin":
            contacts.clear()
            for rows in poses.values():
                del rows[:-1]
    return Episode({name: np.array(rows) for name, rows in poses.items()}, contacts)

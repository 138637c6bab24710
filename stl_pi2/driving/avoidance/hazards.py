"""What stands in a robot's way for long enough to go round it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stl_pi2.arrays import Array
from stl_pi2.logic.readings import FAR
from stl_pi2.world import World
from stl_pi2.world.obstacles import Cloud


@dataclass(frozen=True, eq=False)
class Hazards:
    """Sensed obstacles, people who stand, and places where a robot was stopped, at one moment."""

    clouds: tuple[Cloud, ...]

    @classmethod
    def of(cls, world: World, felt: Cloud) -> Hazards:
        sensed = [obstacles.cloud for obstacles in world.sensed.values()]
        standing = [tracks.standing for tracks in world.tracked.values()]
        return cls(tuple(cloud for cloud in (*sensed, *standing, felt) if len(cloud.points)))

    def gap(self, x: Array, y: Array) -> Array:
        gaps = np.full(np.broadcast(x, y).shape, FAR)
        for cloud in self.clouds:
            gaps = np.minimum(gaps, cloud.gap(x, y))
        return gaps

    @property
    def points(self) -> Array:
        return np.concatenate([np.zeros((0, 2)), *(cloud.points for cloud in self.clouds)])

"""Regions: one file for each shape. List a new shape in SHAPES."""

from __future__ import annotations

from stl_pi2.scenario.document import Entry
from stl_pi2.scenario.regions.base import Region, Solid
from stl_pi2.scenario.regions.box import Box
from stl_pi2.scenario.regions.polygon import Polygon
from stl_pi2.scenario.regions.round import Circle, Sphere
from stl_pi2.scenario.regions.travelling import Travelling

SHAPES: dict[str, type[Region]] = {"circle": Circle, "box": Box, "polygon": Polygon}
SHAPES["sphere"] = Sphere

__all__ = ["SHAPES", "Box", "Circle", "Polygon", "Region", "Solid", "Sphere", "read_region"]


def read_region(entry: Entry) -> Region:
    fields = entry.fields((), (*SHAPES, "waypoints", "sensed", "tracked"))
    waypoints = fields.pop("waypoints", None)
    if len(fields) != 1:
        raise entry.error("a region is one circle or one box, or one polygon or one sphere")
    ((key, shape),) = fields.items()
    region = SHAPES[key].read(shape)
    return region if waypoints is None else Travelling.along(region, waypoints)

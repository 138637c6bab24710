"""Maps of buildings, as Nav2 saves them."""

from stl_pi2.scenario.maps.occupancy import OccupancyMap

__all__ = ["OccupancyMap"]

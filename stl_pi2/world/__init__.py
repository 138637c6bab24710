"""What is known of the surroundings now: sensed obstacles, tracked people, and signals."""

from stl_pi2.world.world import World

__all__ = ["World"]

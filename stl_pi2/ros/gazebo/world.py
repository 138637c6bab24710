"""The SDF world: the scene's regions and walls, the plant's obstacles, and the robots."""

from __future__ import annotations

from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from stl_pi2.drawing.palette import REAL, WALL
from stl_pi2.drawing.scene import Scene, scene_of
from stl_pi2.drawing.walls import Walls
from stl_pi2.errors import InputError
from stl_pi2.robot_io.mobile_base import MobileBase
from stl_pi2.ros.gazebo import sdf
from stl_pi2.ros.gazebo.models import GRIP, add_robot
from stl_pi2.scenario.environment import Environment
from stl_pi2.scenario.loading import Scenario
from stl_pi2.scenario.regions import Solid

WORLD = "stl_pi2"
_FLOOR, _SUN, _WALLS = "the floor", "the sun", "the walls"
_OBSTACLES = "the obstacles"
_STEP = 0.004  # s: five to each odometry message
_WALL_HEIGHT = 0.6  # m: above any generated robot on the floor, and low enough to look over
_PAINT, _COAT = 0.002, 0.0002  # m; each region is a coat thicker, so that overlaps do not flicker
_SEE_THROUGH = 0.6  # of a region with a height


def world_sdf(scenario: Scenario) -> str:
    check_world(scenario)
    problem, scene = scenario.problem, scene_of(scenario.problem)
    environment = scenario.plant.environment
    root = Element("sdf", version="1.8")
    world = SubElement(root, "world", name=WORLD)
    sdf.fill(SubElement(world, "physics", name="default", type="ignored"), max_step_size=_STEP)
    sdf.plugin(world, "physics", "Physics")
    sdf.plugin(world, "user-commands", "UserCommands")  # serves set_pose
    sdf.plugin(world, "scene-broadcaster", "SceneBroadcaster")
    if any(wiring.scan for wiring in scenario.wiring.robots):
        sdf.plugin(world, "sensors", "Sensors", render_engine="ogre2")
    sdf.fill(SubElement(world, "light", name=_SUN, type="directional"), direction=(-0.5, 0.1, -0.9))
    _floor(world, scene)
    if scene.walls is not None:
        world.append(walls_model(scene.walls))
    if environment.obstacles:
        _obstacles(world, environment)
    bases = map(MobileBase, problem.robots, scenario.wiring.robots)
    for body, base in zip(scene.bodies, bases, strict=True):
        add_robot(world, body, base, environment.lidar)
    indent(root)
    return '<?xml version="1.0"?>\n' + tostring(root, encoding="unicode") + "\n"


def check_world(scenario: Scenario) -> None:
    """SDF refuses a world with a reserved or repeated name, and does not say what to change."""
    taken = {"", "world", _FLOOR, _SUN} | ({_WALLS} if scenario.problem.map else set())
    taken |= {_OBSTACLES} if scenario.plant.environment.obstacles else set()
    for robot, wiring in zip(scenario.problem.robots, scenario.wiring.robots, strict=True):
        name = wiring.entity
        if not robot.position:
            raise InputError(f"'{robot.name}' has no states x and y, so it has no place in Gazebo")
        if wiring.mapping is None:
            raise InputError(
                f"Gazebo moves a robot by cmd_vel, which '{robot.name}' does not take; "
                f"say how its model does in ros.models.{robot.kind}.twist"
            )
        if name in taken or "::" in name or (name.startswith("__") and name.endswith("__")):
            raise InputError(
                f"the model name '{name}' is reserved or taken in Gazebo; "
                f"set ros.robots.{robot.name}.entity to another"
            )
        taken.add(name)


def _floor(world: Element, scene: Scene) -> None:
    """Regions have no collision: the task keeps robots out, and a miss should be seen as one."""
    model = sdf.fill(SubElement(world, "model", name=_FLOOR), static="true")
    link = SubElement(model, "link", name="floor")
    ground = {"plane": {"normal": (0, 0, 1), "size": (200, 200)}}
    sdf.solid(link, "ground", "#e8e8e8", GRIP, geometry=ground)
    for index, zone in enumerate(scene.zones):
        solid = zone.at(0)
        content = _placed(solid, *(solid.heights or (0, _PAINT + _COAT * index)))
        if solid.heights:
            content["transparency"] = _SEE_THROUGH
        sdf.visual(link, f"region_{zone.name}", zone.colour, **content)


def _obstacles(world: Element, environment: Environment) -> None:
    """They collide, and stay where they start. One without a height is as tall as a wall."""
    model = sdf.fill(SubElement(world, "model", name=_OBSTACLES), static="true")
    link = SubElement(model, "link", name="obstacles")
    for name, region in environment.obstacles.items():
        solid = region.solid()
        content = _placed(solid, *(solid.heights or (0, _WALL_HEIGHT)))
        sdf.solid(link, f"obstacle {name}", REAL, **content)


def _placed(solid: Solid, bottom: float, top: float) -> dict[str, Any]:
    """Return the pose and the geometry of a solid between two heights."""
    (x, y, _), (left, right, near, far) = solid.middle.tolist(), solid.bounds
    corners, geometry = set(map(tuple, solid.outline.tolist())), dict[str, Any]()
    if solid.is_ball:
        geometry["sphere"] = {"radius": solid.radius}
    elif solid.radius is not None:
        geometry["cylinder"] = {"radius": solid.radius, "length": top - bottom}
    elif corners == {(left, near), (right, near), (right, far), (left, far)}:
        geometry["box"] = {"size": (right - left, far - near, top - bottom)}
    else:
        ring = [tuple(corner) for corner in solid.outline.tolist()]
        geometry["polyline"] = {"point": [*ring, ring[0]], "height": top - bottom}
        return {"pose": (0, 0, bottom, 0, 0, 0), "geometry": geometry}
    return {"pose": (x, y, (bottom + top) / 2, 0, 0, 0), "geometry": geometry}


def walls_model(walls: Walls) -> Element:
    """Return a map's walls as boxes that collide."""
    x, y, yaw = walls.map.origin
    model = sdf.fill(Element("model", name=_WALLS), static="true", pose=(x, y, 0, 0, 0, yaw))
    link = SubElement(model, "link", name="walls")
    for index, (left, right, near, far) in enumerate(walls.boxes().tolist()):
        pose = ((left + right) / 2, (near + far) / 2, _WALL_HEIGHT / 2, 0, 0, 0)
        box = {"box": {"size": (right - left, far - near, _WALL_HEIGHT)}}
        sdf.solid(link, f"wall_{index}", WALL, pose=pose, geometry=box)
    return model

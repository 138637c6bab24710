from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from sample_scenes import scenario_of

import stl_pi2
from stl_pi2.errors import InputError
from stl_pi2.logic.printing import Function
from stl_pi2.logic.terms import variable
from stl_pi2.ros.gazebo.bridge import bridge_config, wiring_assignments
from stl_pi2.ros.gazebo.world import world_sdf
from stl_pi2.scenario.assignments import parse_assignments, rewired


@pytest.mark.parametrize("name", ["turtlebot_pair", "complex", "door_puzzle"])
def test_the_world_the_bridge_and_the_wiring_agree(name):
    scenario = stl_pi2.load_scenario(name)
    scenario = rewired(scenario, parse_assignments(wiring_assignments(scenario)))
    world = ElementTree.fromstring(world_sdf(scenario)).find("world")
    bridged = {
        r["gz_topic_name"]: r["ros_topic_name"] for r in yaml.safe_load(bridge_config(scenario))
    }
    assert scenario.wiring.reset_service == f"/world/{world.get('name')}/set_pose"
    for robot, wiring in zip(scenario.problem.robots, scenario.wiring.robots, strict=True):
        model = world.find(f"model[@name='{robot.name}']")
        drive, odometry = model.findall("plugin")
        assert ("DiffDrive" in drive.get("name")) == (robot.model == "unicycle")
        assert bridged[drive.findtext("topic")] == wiring.cmd_vel
        assert bridged[odometry.findtext("odom_topic")] == wiring.odom
        x, y, *_, yaw = map(float, model.findtext("pose").split())
        assert (x, y, yaw) == pytest.approx((*robot.start[:2], wiring.heading))
    painted = {visual.get("name") for visual in world.iter("visual")}
    assert painted >= {f"region_{region}" for region in scenario.problem.regions}


def test_a_users_name_stays_text():
    entity = '"><plugin name="x"/>&'
    scenario = stl_pi2.load_scenario("simple", {"ros.robots.robot": {"entity": entity}})
    models = ElementTree.fromstring(world_sdf(scenario)).iter("model")
    assert entity in [model.get("name") for model in models]


@pytest.mark.parametrize("entity", ["world", "the floor", "a::b", "__model__", "left"])
def test_a_model_name_that_sdf_refuses_is_named(entity):
    scenario = stl_pi2.load_scenario("turtlebot_pair", {"ros.robots.right": {"entity": entity}})
    with pytest.raises(InputError, match=r"ros\.robots\.right\.entity"):
        world_sdf(scenario)


def test_regions_are_painted_in_place_and_do_not_collide():
    world = ElementTree.fromstring(world_sdf(stl_pi2.load_scenario("turtlebot")))
    floor = world.find(".//link[@name='floor']")
    assert [collision.get("name") for collision in floor.iter("collision")] == ["ground"]

    def numbers(region, path):
        return list(map(float, floor.findtext(f"visual[@name='region_{region}']/{path}").split()))

    assert numbers("shelf", "pose")[:2] == pytest.approx([1.55, 0.15])
    assert numbers("shelf", "geometry/box/size")[:2] == pytest.approx([0.5, 0.5])
    assert numbers("dock", "pose")[:2] == pytest.approx([0.9, 1.3])
    assert numbers("dock", "geometry/cylinder/radius") == [0.15]


def world_of(name, overrides=None):
    return ElementTree.fromstring(world_sdf(scenario_of(name, overrides))).find("world")


def values(element, path):
    return list(map(float, element.findtext(path).split()))


def test_a_robot_has_the_scenarios_size_and_limits_and_no_others():
    free = world_of("yard").find("model[@name='bot']")
    assert not [option for option in free.iter() if "acceleration" in option.tag]
    assert values(free, ".//collision[@name='shell']/geometry/cylinder/radius") == [0.25]
    for tyre in free.findall(".//collision[@name='tyre']"):
        assert values(tyre, "geometry/sphere/radius") == values(free, "plugin/wheel_radius")
    limits = {"robots.bot.max_acceleration": 0.7, "robots.bot.max_turn_acceleration": 3}
    drive = world_of("yard", limits).find("model[@name='bot']/plugin")
    assert {option.tag: float(option.text) for option in drive if "acceler" in option.tag} == {
        "max_linear_acceleration": 0.7,
        "min_linear_acceleration": -0.7,
        "max_angular_acceleration": 3,
        "min_angular_acceleration": -3,
    }


def test_polygons_and_things_with_a_height_are_in_place():
    assert len(world_of("yard").findall(".//visual[@name='region_bay']//polyline/point")) == 7
    world = world_of("air")
    assert values(world, ".//visual[@name='region_ball']/pose")[:3] == [4, 0, 1.2]
    assert values(world, ".//visual[@name='region_ball']/geometry/sphere/radius") == [0.5]
    assert values(world, ".//visual[@name='region_crate']/geometry/box/size") == [1, 2, 0.6]
    assert values(world, "model[@name='drone']/pose")[:3] == [0, 0, 1]
    assert values(world, "model[@name='drone']/plugin/dimensions") == [3]


def test_a_maps_walls_collide_where_its_clearance_ends():
    floor = scenario_of("two_rooms").problem.map
    walls = world_of("two_rooms").find("model[@name='the walls']")
    assert values(walls, "pose") == [*floor.origin[:2], 0, 0, 0, floor.origin[2]]
    boxes = list(walls.iter("collision"))
    middles = np.array([values(box, "pose")[:2] for box in boxes])
    halves = np.array([values(box, "geometry/box/size")[:2] for box in boxes]) / 2
    free = np.argwhere(floor.cells == 0)[::37] + 0.5
    beyond = np.abs(free[:, None, ::-1] * floor.resolution - middles) - halves
    nearest = np.linalg.norm(np.maximum(beyond, 0), axis=2).min(axis=1)
    gap = Function([floor.gap((variable("x"), variable("y")))], ["x", "y"])
    assert nearest == pytest.approx(gap(np.array(floor.to_world(*free.T)))[0], abs=0.01)


def test_a_system_without_a_position_is_refused():
    with pytest.raises(InputError, match="'hoist' has no states x and y"):
        world_of("crane")
    with pytest.raises(InputError, match="'hoist' has no states x and y"):
        wiring_assignments(scenario_of("crane"))


def test_a_lidar_is_bridged_to_the_scan_and_obstacles_collide():
    scenario = stl_pi2.load_scenario("lobby", {"ros.robots.cart.costmap": "costmap"})
    scenario = rewired(scenario, parse_assignments(wiring_assignments(scenario)))
    world = ElementTree.fromstring(world_sdf(scenario)).find("world")
    lidar, (wiring,) = world.find(".//sensor[@type='gpu_lidar']"), scenario.wiring.robots
    (row,) = [r for r in yaml.safe_load(bridge_config(scenario)) if "Scan" in r["gz_type_name"]]
    assert (row["gz_topic_name"], row["ros_topic_name"]) == (lidar.findtext("topic"), wiring.scan)
    assert lidar.findtext("gz_frame_id") == world.findtext(".//robot_base_frame")
    assert values(lidar, "lidar/range/max") == [scenario.plant.environment.lidar.range]
    assert world.find("plugin[@name='gz::sim::systems::Sensors']") is not None
    assert not scenario.wiring.tracks and not wiring.costmap  # nothing would publish them

    crate = world.find(".//collision[@name='obstacle crate']")
    middle = scenario.plant.environment.obstacles["crate"].solid().middle
    assert values(crate, "pose")[:2] == pytest.approx(middle[:2])
    shell = world.find(".//collision[@name='shell']")
    top = values(shell, "pose")[2] + values(shell, "geometry/cylinder/length")[0] / 2
    assert top < values(lidar, "pose")[2] < values(crate, "geometry/box/size")[2]


def test_a_world_without_a_scan_needs_no_rendering():
    assert "Sensors" not in world_sdf(stl_pi2.load_scenario("two_rooms"))

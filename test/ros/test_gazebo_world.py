from xml.etree import ElementTree

import pytest
import yaml

import stl_pi2
from stl_pi2.errors import InputError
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

"""The same names give the same values on rclpy's messages and on those of a bag."""

import array
import math

import numpy as np
import pytest

from stl_pi2.errors import InputError
from stl_pi2.logic.parser import Vocabulary, parse_term
from stl_pi2.monitor.fields import FieldError, FieldReader, stamp_of
from stl_pi2.monitor.topic_names import TopicNames, installed_class, installed_members, layout_of

pytest.importorskip("rosbags")
pytest.importorskip("sensor_msgs")

from benchmarks.bag_writing import TYPES  # noqa: E402

KINDS = {
    "/odom": "nav_msgs/msg/Odometry",
    "/plan": "nav_msgs/msg/Path",
    "/diagnostics": "diagnostic_msgs/msg/DiagnosticArray",
    "/scan": "sensor_msgs/msg/LaserScan",
    "/joint_states": "sensor_msgs/msg/JointState",
}


@pytest.fixture(scope="module")
def names():
    return TopicNames({topic: layout_of(kind, installed_members) for topic, kind in KINDS.items()})


def as_in_a_bag(value):
    """Return a copy in rosbags' classes, which have NumPy arrays, and numbers for bytes."""
    if hasattr(value, "get_fields_and_field_types"):
        kind = f"{type(value).__module__.partition('.')[0]}/msg/{type(value).__name__}"
        fields = value.get_fields_and_field_types()
        return TYPES.types[kind](*(as_in_a_bag(getattr(value, name)) for name in fields))
    if isinstance(value, list):
        return list(map(as_in_a_bag, value))
    if isinstance(value, array.array):
        return np.array(value)
    return value[0] if isinstance(value, bytes) else value


@pytest.fixture(params=["rclpy", "bag"])
def made(request):
    def make(topic, **fields):
        message = installed_class(KINDS[topic])(**fields)
        return message if request.param == "rclpy" else as_in_a_bag(message)

    return make


def reader(names, text):
    term = parse_term(text, Vocabulary(names, is_array=names.is_array))
    return FieldReader(names.field(term.name))


def test_a_field_an_element_and_a_stamp(names, made):
    pose = installed_class("geometry_msgs/PoseWithCovariance")()
    pose.covariance[7] = 0.5
    odometry = made("/odom", pose=pose)
    odometry.header.stamp.sec = 3
    assert reader(names, "/odom.pose.covariance[7]")(odometry) == 0.5
    assert reader(names, "max(odom.pose.covariance)")(odometry) == 0.5
    assert (stamp_of(odometry), stamp_of(odometry.pose)) == (3 * 10**9, 0)
    with pytest.raises(InputError, match="it is an array"):
        reader(names, "abs(/odom.pose.covariance)")
    with pytest.raises(InputError, match="an index on a field that is no array"):
        reader(names, "max(/odom.pose[1].covariance)")


def test_the_least_over_a_list_of_messages(names, made):
    poses = [installed_class("geometry_msgs/PoseStamped")() for _ in range(3)]
    poses[1].pose.position.y = -2.0
    least = reader(names, "min(/plan.poses.pose.position.y)")
    assert least(made("/plan", poses=poses)) == -2 and not list(least.doubts())
    assert least(made("/plan")) == math.inf and "an empty array" in next(least.doubts())
    poses[0].pose.position.y = math.nan
    with pytest.raises(FieldError, match="is NaN"):
        least(made("/plan", poses=poses))


@pytest.mark.parametrize(
    ("ranges", "least", "most"),
    [
        ([math.inf, 2, 0.5, math.nan], 0.5, 2),
        ([0, 0.0625, 1, 9], 1, 1),
        ([-math.inf, 1], 0, 1),
        ([math.inf, 0], math.inf, -math.inf),
    ],
)
def test_only_valid_ranges_count(names, made, ranges, least, most):
    scan = made("/scan", range_min=0.12, range_max=3.5, ranges=list(map(float, ranges)))
    assert reader(names, "min(/scan.ranges)")(scan) == least
    assert reader(names, "max(/scan.ranges)")(scan) == most


def test_a_joint_is_found_by_its_name_wherever_it_stands(names, made):
    arm = made("/joint_states", name=["arm/elbow", "shoulder"], position=[1.0, 2.0])
    turned = made("/joint_states", name=["shoulder", "arm/elbow"], position=[3.0, 4.0])
    hand = made("/joint_states", name=["finger"], position=[9.0])
    shoulder = reader(names, "/joint_states.shoulder.position")
    assert [shoulder(message) for message in (arm, hand, turned)] == [2, None, 3]
    assert reader(names, "/joint_states.arm/elbow.position")(arm) == 1
    assert reader(names, "joint_states.arm_elbow.position")(turned) == 4
    misspelt = reader(names, "/joint_states.sholder.position")
    assert misspelt(arm) is None and "did you mean 'shoulder'" in misspelt.why_no_value
    with pytest.raises(FieldError, match=r"no effort\[shoulder\]"):
        reader(names, "/joint_states.shoulder.effort")(arm)
    by_place = reader(names, "/joint_states.position[0]")
    assert by_place(arm) == 1
    with pytest.raises(FieldError, match="names on /joint_states change.*NAME.position"):
        by_place(turned)
    highest = reader(names, "max(/joint_states.position)")
    assert [highest(arm), highest(turned)] == [2, 4] and not list(highest.doubts())
    assert highest(hand) == 9 and "only those of the latest message" in next(highest.doubts())


def test_a_byte_and_a_text_of_a_named_element(names, made):
    status = installed_class("diagnostic_msgs/DiagnosticStatus")
    parts = [status(name="Lidar"), status(name="Base: battery", level=b"\2", message="low")]
    report = made("/diagnostics", status=parts)
    assert reader(names, "/diagnostics.base_battery.level")(report) == 2
    assert reader(names, "max(/diagnostics.status.level)")(report) == 2
    assert FieldReader(names.field('/diagnostics.base_battery.message == "low"'))(report) == 1

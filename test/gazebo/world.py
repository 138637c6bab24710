"""Builds the SDF of a flat world with differential-drive robots."""

from collections.abc import Sequence
from xml.sax.saxutils import quoteattr

from gazebo.robot import TURN_GEARING, WHEEL_RADIUS, WHEEL_SEPARATION, Robot

WORLD_NAME = "default"
PHYSICS_STEP = 0.004  # s

CASTER_RADIUS = 0.01  # m
CASTER_CLEARANCE = 0.0002  # m; keeps the weight on the wheels
# Rigid contacts chatter, so that a robot never comes to rest.
CONTACT_STIFFNESS = 2e5  # N/m
CONTACT_DAMPING = 1e3  # N s/m


def build_world(robots: Sequence[Robot], real_time_factor: float = 1.0, scenery: str = "") -> str:
    """Return the world, paced at `real_time_factor` simulated seconds per second at most.

    `scenery` is the SDF of further models.
    """
    if not real_time_factor > 0:
        raise ValueError(f"real_time_factor must be positive, not {real_time_factor}")
    names = [robot.name for robot in robots]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"a world needs robots with different names, not {names}")
    ground = "<plane><normal>0 0 1</normal><size>100 100</size></plane>"
    return f"""<?xml version="1.0"?>
<sdf version="1.6">
  <world name="{WORLD_NAME}">
    <physics type="ode">
      <max_step_size>{PHYSICS_STEP}</max_step_size>
      <real_time_update_rate>{real_time_factor / PHYSICS_STEP}</real_time_update_rate>
    </physics>
    <model name="ground-plane">
      <static>true</static>
      <link name="ground">{_collision("ground", ground)}
      </link>
    </model>{scenery}{"".join(map(_model, robots))}
  </world>
</sdf>
"""


def _model(robot: Robot) -> str:
    """The model's origin is on the ground, midway between the wheels."""
    x, y, yaw = robot.start
    left_scale, right_scale = robot.wheel_scale
    caster_height = CASTER_RADIUS + CASTER_CLEARANCE
    caster = _sphere(CASTER_RADIUS)
    body = f"<cylinder><radius>{robot.radius}</radius><length>0.14</length></cylinder>"
    return f"""
    <model name={quoteattr(robot.name)}>
      <pose>{x} {y} 0 0 0 {yaw}</pose>
      <allow_auto_disable>false</allow_auto_disable>
      <link name="base">
        {_inertial(mass=0.85, inertia=0.003, height=0.04)}
        {_collision("body", body, z=0.09)}
        <sensor name="bumper" type="contact">
          <always_on>true</always_on>
          <update_rate>10</update_rate>
          <contact><collision>body</collision><topic>~/{robot.name}/bumps</topic></contact>
        </sensor>
        {_collision("front_caster", caster, x=0.06, z=caster_height, friction=0.0)}
        {_collision("rear_caster", caster, x=-0.06, z=caster_height, friction=0.0)}
      </link>
      {_wheel("left", WHEEL_SEPARATION / 2, WHEEL_RADIUS * left_scale)}
      {_wheel("right", -WHEEL_SEPARATION / 2, WHEEL_RADIUS * right_scale)}
      <plugin name="drive" filename="libDiffDrivePlugin.so">
        <left_joint>left_axle</left_joint>
        <right_joint>right_axle</right_joint>
      </plugin>
    </model>"""


def _wheel(side: str, y: float, radius: float) -> str:
    # A sphere touches the ground at one point, so the robot turns without scrubbing.
    return f"""
      <link name="{side}_wheel">
        <pose>0 {y} {radius} 0 0 0</pose>
        {_inertial(mass=0.08, inertia=0.0002)}
        {_collision("tyre", _sphere(radius))}
      </link>
      <joint name="{side}_axle" type="revolute">
        <pose>0 {(TURN_GEARING - 1) * y} 0 0 0 0</pose>
        <parent>base</parent>
        <child>{side}_wheel</child>
        <axis><xyz>0 1 0</xyz></axis>
      </joint>"""


def _inertial(mass: float, inertia: float, height: float = 0.0) -> str:
    return f"""<inertial>
          <pose>0 0 {height} 0 0 0</pose>
          <mass>{mass}</mass>
          <inertia><ixx>{inertia}</ixx><iyy>{inertia}</iyy><izz>{inertia}</izz></inertia>
        </inertial>"""


def _collision(name: str, shape: str, x: float = 0.0, z: float = 0.0, friction: float = 1.0) -> str:
    return f"""<collision name="{name}">
          <pose>{x} 0 {z} 0 0 0</pose>
          <geometry>{shape}</geometry>
          <surface>
            <friction><ode><mu>{friction}</mu><mu2>{friction}</mu2></ode></friction>
            <contact><ode><kp>{CONTACT_STIFFNESS}</kp><kd>{CONTACT_DAMPING}</kd></ode></contact>
          </surface>
        </collision>"""


def _sphere(radius: float) -> str:
    return f"<sphere><radius>{radius}</radius></sphere>"

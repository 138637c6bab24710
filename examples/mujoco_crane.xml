<!-- A gantry crane. Its drives lag and stick, and its load is heavier than the scenario's. -->
<mujoco model="crane">
  <option timestep="0.025" integrator="implicitfast">
    <flag contact="disable"/>
  </option>
  <worldbody>
    <light pos="2 -4 4"/>
    <geom name="stack" type="box" pos="2 0 -2.15" size="0.3 0.5 0.85" rgba="0.7 0.4 0.2 1"/>
    <body name="trolley">
      <joint name="travel" type="slide" axis="1 0 0" damping="1.5" frictionloss="2"/>
      <geom type="box" size="0.2 0.1 0.05" mass="10"/>
      <body name="rope">
        <joint name="swing" type="hinge" axis="0 -1 0" damping="0.1"/>
        <geom type="sphere" size="0.05" mass="0.2"/>
        <body name="load">
          <joint name="hoist" type="slide" axis="0 0 -1" damping="1" frictionloss="0.8"/>
          <geom type="sphere" size="0.12" mass="4.6" rgba="0.2 0.4 0.8 1"/>
        </body>
      </body>
    </body>
  </worldbody>
  <actuator>
    <general joint="travel" dyntype="filterexact" dynprm="0.15" gainprm="0.9"/>
    <general joint="hoist" dyntype="filterexact" dynprm="0.1" biastype="affine" biasprm="-45.1 0 0"/>
  </actuator>
</mujoco>

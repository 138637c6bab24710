# A quadrotor with attitude flies past a pillar to a ball, and then comes to rest over a pad.
# Its inputs are accelerations: along its own z, and about its three axes.
format: 1
horizon: 6
dt: 0.04
models:
  quadrotor:
    states: [x, y, z, vx, vy, vz, roll, pitch, yaw, p, q, r]
    inputs: {thrust: [0, 20], roll_torque: 20, pitch_torque: 20, yaw_torque: 5}
    rates:
      - vx
      - vy
      - vz
      - thrust*(cos(roll)*sin(pitch)*cos(yaw) + sin(roll)*sin(yaw))
      - thrust*(cos(roll)*sin(pitch)*sin(yaw) - sin(roll)*cos(yaw))
      - thrust*cos(roll)*cos(pitch) - 9.81
      - p + (q*sin(roll) + r*cos(roll))*tan(pitch)
      - q*cos(roll) - r*sin(roll)
      - (q*sin(roll) + r*cos(roll))/cos(pitch)
      - roll_torque - 0.8*q*r
      - pitch_torque + 0.8*p*r
      - yaw_torque
robots:
  drone: {model: quadrotor, start: [0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0]}
plant:
  drift:   # drag, a wind that grows with height, and a payload
    drone:
      vx: -0.2*drone.vx*abs(drone.vx) + 0.15*drone.z
      vy: -0.2*drone.vy*abs(drone.vy) - 0.2
      vz: -0.3*drone.vz - 0.5
regions:
  pillar: {circle: {center: [1.5, 0.9], radius: 0.6}}
  ball: {sphere: {center: [3, 2, 2.2], radius: 0.3}}
  pad: {box: {x: [3.7, 4.3], y: [-0.8, -0.2], z: [0.3, 0.7]}}
predicates:
  level: abs(drone.roll) <= 0.6 and abs(drone.pitch) <= 0.6
  slow: abs(drone.vx) <= 0.3 and abs(drone.vy) <= 0.3 and abs(drone.vz) <= 0.3
task: >
  eventually[0, 4] inside(drone, ball) and always[5.6, 6] (inside(drone, pad) and slow)
  and always (outside(drone, pillar) and drone.z >= 0.2 and level)
min_robustness: 0.05
cost:
  running: >
    (drone.thrust - 9.81)^2 + drone.roll_torque^2 + drone.pitch_torque^2 + drone.yaw_torque^2

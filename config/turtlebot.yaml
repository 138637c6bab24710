# A TurtleBot 3 Burger waits 2 s at a shelf, then docks, and never comes near a pillar.
# The limits are a little under the robot's own (0.22 m/s, 2.84 rad/s), and the pillar's
# radius includes the robot's.
format: 1
horizon: 24.0
dt: 0.05
robots:
  turtlebot: {model: unicycle, start: [0.0, 0.0, 0.0], max_speed: 0.2, max_turn_rate: 2.0}
regions:
  shelf: {box: {x: [1.3, 1.8], y: [-0.1, 0.4]}}
  dock: {circle: {center: [0.9, 1.3], radius: 0.15}}
  pillar: {circle: {center: [0.7, 0.1], radius: 0.25}}
task: >
  eventually[0,12] always[0,2] inside(turtlebot, shelf)
  and eventually[0,22] always inside(turtlebot, dock)
  and always outside(turtlebot, pillar)
min_robustness: 0.05

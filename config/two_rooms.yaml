# A TurtleBot 3 Burger goes through a door, waits 2 s at a desk, and docks behind a screen.
# The map adds the clause that keeps its body clear of the walls.
format: 1
map: maps/rooms.yaml
horizon: 60.0
dt: 0.1
robots:
  turtlebot: {model: unicycle, start: [0.0, 0.0, 0.0], max_speed: 0.2, max_turn_rate: 2.0, radius: 0.11}
regions:
  desk: {box: {x: [3.5, 4.1], y: [0.2, 0.8]}}
  dock: {circle: {center: [4.0, 2.0], radius: 0.2}}
task: >
  eventually[0,38] always[0,2] inside(turtlebot, desk)
  and eventually[0,58] always inside(turtlebot, dock)
min_robustness: 0.05

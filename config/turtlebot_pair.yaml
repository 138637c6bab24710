# Two TurtleBot 3 Burgers trade places, and stay 0.4 m apart between centres.
format: 1
horizon: 16.0
dt: 0.05
robots:
  left: {model: unicycle, start: [0.0, 0.0, 0.0], max_speed: 0.2, max_turn_rate: 2.0}
  right: {model: unicycle, start: [1.8, 0.0, 3.14], max_speed: 0.2, max_turn_rate: 2.0}
regions:
  west: {circle: {center: [0.0, 0.0], radius: 0.15}}
  east: {circle: {center: [1.8, 0.0], radius: 0.15}}
task: >
  eventually[0,14] always (inside(left, east) and inside(right, west))
  and always dist(left, right) >= 0.4
min_robustness: 0.05

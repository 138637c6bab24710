# Two robots cross each other's way.
horizon: 8
dt: 0.05
robots:
  a: {model: integrator, start: [0, 0], max_speed: 1}
  b: {model: unicycle, start: [3, 0, 2.5], max_speed: 1, max_turn_rate: 3}
regions:
  east: {circle: {center: [3, 2], radius: 0.3}}
  west: {circle: {center: [0, 2], radius: 0.3}}
task: eventually always (inside(a, east) and inside(b, west)) and always dist(a, b) >= 0.5
min_robustness: 0.05

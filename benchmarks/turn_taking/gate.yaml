# A robot waits for a gate to slide open.
horizon: 20
dt: 0.2
robots: {r: {model: integrator, start: [0, 0], max_speed: 1}}
regions:
  top: {box: {x: [2.8, 3.2], y: [0.5, 6]}}
  bottom: {box: {x: [2.8, 3.2], y: [-6, -0.5]}}
  gate: {box: {x: [2.7, 3.3], y: [-0.6, 0.6]}, waypoints: [[0, 3, 0], [14, 3, 0], [15, 3, 1.5]]}
task: >
  eventually dist(r, [6, 1]) <= 0.2
  and always (outside(r, top) and outside(r, bottom) and outside(r, gate) and abs(r.y) <= 5)
min_robustness: 0.05

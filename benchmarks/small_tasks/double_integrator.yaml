# A puck passes between two posts, against a wind that it does not know of.
horizon: 8
dt: 0.05
robots:
  puck: {model: double_integrator, start: [0, 0], max_acceleration: 1}
plant:
  drift: {puck: {vy: -0.1}}
regions:
  goal: {box: {x: [3.5, 4.2], y: [1.6, 2.3]}}
  left: {circle: {center: [1.5, 1.6], radius: 0.5}}
  right: {circle: {center: [2.4, 0.5], radius: 0.5}}
task: eventually inside(puck, goal) and always (outside(puck, left) and outside(puck, right))
min_robustness: 0.05

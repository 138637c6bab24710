# ReachAvoid: pass a box and reach a goal.
# The geometry, bounds and weights are those of stlpy's benchmark and example
# (Vince Kurtz, MIT licence).
format: 1
horizon: 10
dt: 1.0
between_samples: false   # as in stlpy, only the samples count
robots:
  robot: {model: double_integrator, start: [1.0, 2.0], max_acceleration: 0.5}
regions:
  goal: {box: {x: [7, 8], y: [8, 9]}}
  obstacle: {box: {x: [3, 5], y: [4, 6]}}
predicates:
  in_bounds: >
    0 <= robot.x <= 10 and 0 <= robot.y <= 10
    and abs(robot.vx) <= 1 and abs(robot.vy) <= 1
task: >
  eventually inside(robot, goal) and always outside(robot, obstacle)
  and always in_bounds
min_robustness: 0.0
cost:
  energy: 0.1
  running: 0.1*(robot.vx^2 + robot.vy^2)

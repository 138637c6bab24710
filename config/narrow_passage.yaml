# NarrowPassage: thread between four boxes to either of two goals.
# The geometry, bounds and weights are those of stlpy's benchmark and example
# (Vince Kurtz, MIT licence).
format: 1
horizon: 25
dt: 1.0
between_samples: false   # as in stlpy, only the samples count
robots:
  robot: {model: double_integrator, start: [3.0, 3.6], max_acceleration: 0.5}
regions:
  goal1: {box: {x: [7, 8], y: [8, 9]}}
  goal2: {box: {x: [9.5, 10.5], y: [1.5, 2.5]}}
  block1: {box: {x: [2, 5], y: [4, 6]}}
  block2: {box: {x: [5.5, 9], y: [3.8, 5.7]}}
  block3: {box: {x: [4.6, 8], y: [0.5, 3.5]}}
  block4: {box: {x: [2.2, 4.4], y: [6.4, 11]}}
predicates:
  in_bounds: >
    0 <= robot.x <= 10 and 0 <= robot.y <= 10
    and abs(robot.vx) <= 1 and abs(robot.vy) <= 1
task: >
  eventually (inside(robot, goal1) or inside(robot, goal2))
  and always (outside(robot, block1) and outside(robot, block2)
  and outside(robot, block3) and outside(robot, block4))
  and always in_bounds
min_robustness: 0.0
cost:
  energy: 0.1
  running: 0.1*(robot.vx^2 + robot.vy^2)

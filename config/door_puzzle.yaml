# DoorPuzzle: fetch two keys before passing their doors on the way to the goal.
# The geometry, bounds and weights are those of stlpy's benchmark and example
# (Vince Kurtz, MIT licence).
format: 1
horizon: 25
dt: 1.0
between_samples: false   # as in stlpy, only the samples count
robots:
  robot: {model: double_integrator, start: [6.0, 1.0], max_acceleration: 0.5}
regions:
  goal: {box: {x: [14.1, 14.9], y: [4.1, 5.9]}}
  key1: {box: {x: [1, 2], y: [1, 2]}}
  key2: {box: {x: [1, 2], y: [8, 9]}}
  door1: {box: {x: [12.8, 14], y: [3.99, 6.01]}}
  door2: {box: {x: [11.5, 12.7], y: [3.99, 6.01]}}
  wall1: {box: {x: [8, 15.01], y: [-0.01, 4]}}
  wall2: {box: {x: [8, 15.01], y: [6, 10.01]}}
  wall3: {box: {x: [3.5, 5], y: [-0.01, 2.5]}}
  wall4: {box: {x: [-0.01, 2.5], y: [4, 6]}}
  wall5: {box: {x: [3.5, 5], y: [7.5, 10.01]}}
predicates:
  in_bounds: >
    0 <= robot.x <= 15 and 0 <= robot.y <= 10
    and abs(robot.vx) <= 2 and abs(robot.vy) <= 2
task: >
  (outside(robot, door1) until inside(robot, key1))
  and (outside(robot, door2) until inside(robot, key2))
  and eventually inside(robot, goal)
  and always (outside(robot, wall1) and outside(robot, wall2) and outside(robot, wall3)
  and outside(robot, wall4) and outside(robot, wall5))
  and always in_bounds
min_robustness: 0.0
cost:
  energy: 0.001
  running: 0.001*(robot.vx^2 + robot.vy^2)

# Two robots pass by a bay in a corridor that is one robot wide.
horizon: 40
dt: 0.2
robots:
  a: {model: integrator, start: [0, 0], max_speed: 0.6, radius: 0.25}
  b: {model: integrator, start: [8, 0], max_speed: 0.6, radius: 0.25}
regions:
  lane: {box: {x: [-0.2, 8.2], y: [-0.15, 0.15]}}
  bay: {box: {x: [5.7, 6.3], y: [-0.15, 1]}}
task: >
  always all(inside(r, lane) or inside(r, bay) for r in robots)
  and eventually always a.x >= 7.8 and eventually always b.x <= 0.2

# Three kinds of robot share a charger, one at a time.
horizon: 30
dt: 0.25
robots:
  a: {model: integrator, start: [-3, 0], max_speed: 1}
  b: {model: unicycle, start: [3, 1, 3], max_speed: 1, max_turn_rate: 2}
  c: {model: double_integrator, start: [0, -4], max_acceleration: 1}
regions: {dock: {circle: {center: [0, 0], radius: 0.6}}}
task: >
  all(eventually[0,24] always[0,6] inside(r, dock) for r in robots)
  and always all(outside(p, dock) or outside(q, dock) for p, q in robots)

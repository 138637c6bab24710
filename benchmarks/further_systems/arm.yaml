# An upright arm of two links moves its hand from hanging to a shelf and then to a hook, past a lamp.
horizon: 4
dt: 0.02
models:
  arm:
    states: [q1, q2, w1, w2]
    inputs: {t1: 30, t2: 12}
    where:
      a: 2.5 + cos(q2)
      b: 0.6 + 0.5*cos(q2)
      d: 0.6
      f1: t1 + 0.5*sin(q2)*(2*w1*w2 + w2^2) - 12*cos(q1) - 4*cos(q1 + q2)
      f2: t2 - 0.5*sin(q2)*w1^2 - 4*cos(q1 + q2)
    rates: [w1, w2, (d*f1 - b*f2)/(a*d - b^2), (a*f2 - b*f1)/(a*d - b^2)]
robots:
  arm: {model: arm, start: [-1.57, 0, 0, 0]}
plant:
  drift:
    arm: {w1: -0.3*arm.w1 - 0.4*cos(arm.q1), w2: -0.8*arm.w2}
regions:
  shelf: {circle: {center: [1.3, 0.3], radius: 0.1}}
  hook: {circle: {center: [-0.2, 1.5], radius: 0.1}}
  lamp: {circle: {center: [0.8, 1.2], radius: 0.35}}
predicates:
  at_shelf: inside([cos(arm.q1) + 0.8*cos(arm.q1 + arm.q2), sin(arm.q1) + 0.8*sin(arm.q1 + arm.q2)], shelf)
  at_hook: inside([cos(arm.q1) + 0.8*cos(arm.q1 + arm.q2), sin(arm.q1) + 0.8*sin(arm.q1 + arm.q2)], hook)
  off_lamp: outside([cos(arm.q1) + 0.8*cos(arm.q1 + arm.q2), sin(arm.q1) + 0.8*sin(arm.q1 + arm.q2)], lamp)
task: eventually[0, 2.5] at_shelf and always[3.7, 4] at_hook and always (off_lamp and abs(arm.q2) <= 2.6)
min_robustness: 0.02
cost: {energy: 0.01}

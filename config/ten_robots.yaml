# Ten robots on a circle each cross to the far side, keeping apart, in a current.
format: 1
horizon: 16.0
dt: 0.05
robots:
  r0: {model: integrator, start: [3.0, 0.0], max_speed: 1.0}
  r1: {model: integrator, start: [2.427, 1.763], max_speed: 1.0}
  r2: {model: integrator, start: [0.927, 2.853], max_speed: 1.0}
  r3: {model: integrator, start: [-0.927, 2.853], max_speed: 1.0}
  r4: {model: integrator, start: [-2.427, 1.763], max_speed: 1.0}
  r5: {model: integrator, start: [-3.0, 0.0], max_speed: 1.0}
  r6: {model: integrator, start: [-2.427, -1.763], max_speed: 1.0}
  r7: {model: integrator, start: [-0.927, -2.853], max_speed: 1.0}
  r8: {model: integrator, start: [0.927, -2.853], max_speed: 1.0}
  r9: {model: integrator, start: [2.427, -1.763], max_speed: 1.0}
plant:
  drift:
    r0: ["0.1*sin(r0.y)", "-0.05"]
    r1: ["0.1*sin(r1.y)", "-0.05"]
    r2: ["0.1*sin(r2.y)", "-0.05"]
    r3: ["0.1*sin(r3.y)", "-0.05"]
    r4: ["0.1*sin(r4.y)", "-0.05"]
    r5: ["0.1*sin(r5.y)", "-0.05"]
    r6: ["0.1*sin(r6.y)", "-0.05"]
    r7: ["0.1*sin(r7.y)", "-0.05"]
    r8: ["0.1*sin(r8.y)", "-0.05"]
    r9: ["0.1*sin(r9.y)", "-0.05"]
regions:
  goal0: {circle: {center: [-3.0, 0.0], radius: 0.25}}
  goal1: {circle: {center: [-2.427, -1.763], radius: 0.25}}
  goal2: {circle: {center: [-0.927, -2.853], radius: 0.25}}
  goal3: {circle: {center: [0.927, -2.853], radius: 0.25}}
  goal4: {circle: {center: [2.427, -1.763], radius: 0.25}}
  goal5: {circle: {center: [3.0, 0.0], radius: 0.25}}
  goal6: {circle: {center: [2.427, 1.763], radius: 0.25}}
  goal7: {circle: {center: [0.927, 2.853], radius: 0.25}}
  goal8: {circle: {center: [-0.927, 2.853], radius: 0.25}}
  goal9: {circle: {center: [-2.427, 1.763], radius: 0.25}}
predicates:
  apart: >
    dist(r0, r1) >= 0.5 and dist(r0, r2) >= 0.5 and dist(r0, r3) >= 0.5
    and dist(r0, r4) >= 0.5 and dist(r0, r5) >= 0.5 and dist(r0, r6) >= 0.5
    and dist(r0, r7) >= 0.5 and dist(r0, r8) >= 0.5 and dist(r0, r9) >= 0.5
    and dist(r1, r2) >= 0.5 and dist(r1, r3) >= 0.5 and dist(r1, r4) >= 0.5
    and dist(r1, r5) >= 0.5 and dist(r1, r6) >= 0.5 and dist(r1, r7) >= 0.5
    and dist(r1, r8) >= 0.5 and dist(r1, r9) >= 0.5 and dist(r2, r3) >= 0.5
    and dist(r2, r4) >= 0.5 and dist(r2, r5) >= 0.5 and dist(r2, r6) >= 0.5
    and dist(r2, r7) >= 0.5 and dist(r2, r8) >= 0.5 and dist(r2, r9) >= 0.5
    and dist(r3, r4) >= 0.5 and dist(r3, r5) >= 0.5 and dist(r3, r6) >= 0.5
    and dist(r3, r7) >= 0.5 and dist(r3, r8) >= 0.5 and dist(r3, r9) >= 0.5
    and dist(r4, r5) >= 0.5 and dist(r4, r6) >= 0.5 and dist(r4, r7) >= 0.5
    and dist(r4, r8) >= 0.5 and dist(r4, r9) >= 0.5 and dist(r5, r6) >= 0.5
    and dist(r5, r7) >= 0.5 and dist(r5, r8) >= 0.5 and dist(r5, r9) >= 0.5
    and dist(r6, r7) >= 0.5 and dist(r6, r8) >= 0.5 and dist(r6, r9) >= 0.5
    and dist(r7, r8) >= 0.5 and dist(r7, r9) >= 0.5 and dist(r8, r9) >= 0.5
  arrived: >
    inside(r0, goal0) and inside(r1, goal1) and inside(r2, goal2) and inside(r3, goal3)
    and inside(r4, goal4) and inside(r5, goal5) and inside(r6, goal6) and inside(r7, goal7)
    and inside(r8, goal8) and inside(r9, goal9)
task: always apart and eventually[0,14] always arrived
min_robustness: 0.05

# A ship of 4,000 t rounds a headland and slows down at a berth. In SI units; it has no side thruster.
horizon: 600
dt: 3
models:
  ship:
    states: [x, y, heading, surge, sway, turn]
    inputs: {thrust: [-150000, 400000], moment: 3000000}
    where: {m1: 4.4e6, m2: 7e6, m3: 2.5e9}
    rates:
      - surge*cos(heading) - sway*sin(heading)
      - surge*sin(heading) + sway*cos(heading)
      - turn
      - (m2*sway*turn - 30000*surge + thrust)/m1
      - (-m1*surge*turn - 300000*sway)/m2
      - (-1.5e8*turn + moment)/m3
    weights: [1e-12, 1e-14]
robots:
  ship: {model: ship, start: [0, 0, 0, 3, 0, 0]}
plant:
  drift:
    ship: {x: 0.2, y: -0.3*cos(ship.x/500), surge: -0.001*ship.surge*abs(ship.surge)}
regions:
  headland: {circle: {center: [700, 350], radius: 330}}
  berth: {circle: {center: [1150, 750], radius: 40}}
task: >
  always[585, 600] (inside(ship, berth) and 50*abs(ship.surge) <= 40)
  and always outside(ship, headland)
min_robustness: 10

# A satellite docks with a station in low orbit, by the Clohessy-Wiltshire equations. In metres
# and seconds: x points away from the Earth, and y along the orbit.
format: 1
horizon: 2400
dt: 15
models:
  chaser:
    states: [x, y, z, vx, vy, vz]
    inputs: {ax: 0.005, ay: 0.005, az: 0.005}
    where: {n: 0.00113}   # the orbit's mean motion
    rates: [vx, vy, vz, 3*n^2*x + 2*n*vy + ax, -2*n*vx + ay, -n^2*z + az]
robots:
  chaser: {model: chaser, start: [-100, -600, 80, 0, 0.17, 0]}
plant:
  drift:   # the thin air, and a valve that leaks
    chaser: {vy: -0.00003 - 0.0001*chaser.vy, vz: 0.00002}
regions:
  station: {sphere: {center: [0, 0, 0], radius: 60}}
  hold_point: {sphere: {center: [0, 150, 0], radius: 20}}
  port: {sphere: {center: [0, 70, 0], radius: 5}}
predicates:   # in centimetres a second, so that the margin suits speeds too
  gentle: 100*abs(chaser.vx) <= 3 and 100*abs(chaser.vy) <= 3 and 100*abs(chaser.vz) <= 3
task: >
  eventually[0, 1800] inside(chaser, hold_point)
  and always[2340, 2400] (inside(chaser, port) and gentle)
  and always outside(chaser, station)
min_robustness: 0.5
cost: {energy: 1000}

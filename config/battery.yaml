# A rover visits two far places on a battery that is too small for both. It charges near the dock.
format: 1
horizon: 40
dt: 0.25
models:
  rover:
    states: [x, y, charge]
    inputs: {vx: 1.2, vy: 1.2}
    where:
      near_dock: exp(-((x - 4)^2 + (y - 3)^2)/0.5)
    rates: [vx, vy, 0.15*near_dock*(1.2 - charge) - 0.06*(vx^2 + vy^2)]
robots:
  rover: {model: rover, start: [0, 0, 0.6]}
plant:
  drift:   # a slope, and what the electronics draw
    rover: {y: -0.03, charge: -0.008 - 0.004*rover.charge}
regions:
  dock: {circle: {center: [4, 3], radius: 0.5}}   # only to draw it: the task does not name it
  well: {circle: {center: [2, -1.5], radius: 0.4}}
  mast: {circle: {center: [9, 0], radius: 0.4}}
  rock: {circle: {center: [6.3, 1.3], radius: 0.8}}
task: >
  eventually inside(rover, well) and eventually inside(rover, mast)
  and always (rover.charge >= 0.2 and outside(rover, rock))
min_robustness: 0.02

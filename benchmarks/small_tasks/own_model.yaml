# A trolley carries a hanging load two metres, and leaves it still.
horizon: 6
dt: 0.05
models:
  crane:
    states: [x, v, swing, rate]
    inputs: {push: 2}
    rates: [v, push, rate, -9.81*sin(swing) - push*cos(swing) - 0.3*rate]
robots:
  hoist: {model: crane, start: [0, 0, 0, 0]}
task: always[5,6] (abs(hoist.x - 2) <= 0.1 and abs(hoist.swing) <= 0.05)
min_robustness: 0.01

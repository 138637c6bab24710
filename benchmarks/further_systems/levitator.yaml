# A magnet lifts a steel ball, and then lowers it. In metres, seconds, amperes and volts.
horizon: 0.6
dt: 0.002
models:
  levitator:
    states: [gap, fall, current]
    inputs: {volts: [0, 24]}
    rates: [fall, 9.81 - 0.00048*current^2/gap^2, (volts - 11*current)/0.41]
robots:
  ball: {model: levitator, start: [0.009, 0, 1.29]}
plant:
  drift:
    ball: {fall: 0.3 - 2*ball.fall, current: -1.5*ball.current}
task: >
  always[0.2, 0.3] abs(ball.gap - 0.006) <= 0.0003 and always[0.5, 0.6] abs(ball.gap - 0.011) <= 0.0003
  and always 0.003 <= ball.gap <= 0.014
min_robustness: 0.00005

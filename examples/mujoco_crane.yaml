# A crane lifts a load over a stack, and sets it down at rest. mujoco_crane.py is the real plant.
# This model is rough: a trolley of 10 kg, a load of 4 kg that does not pull on it, and no friction.
format: 1
horizon: 8
dt: 0.1
models:
  crane:
    states: [travel, swing, rope, speed, spin, payout]
    inputs: {push: 30, lower: 15}   # newtons; a counterweight carries the load
    rates:
      - speed
      - spin
      - payout
      - push/10
      - -(9.81*sin(swing) + push/10*cos(swing) + 2*payout*spin)/rope
      - lower/4
robots:
  crane: {model: crane, start: [0, 0, 2.5, 0, 0, 0]}
regions:   # seen from the side, with the rail at a height of 0
  stack: {box: {x: [1.55, 2.45], y: [-4, -1.15]}}
  spot: {box: {x: [3.85, 4.15], y: [-2.65, -2.35]}}
predicates:
  over: outside([crane.travel + crane.rope*sin(crane.swing), -crane.rope*cos(crane.swing)], stack)
  there: inside([crane.travel + crane.rope*sin(crane.swing), -crane.rope*cos(crane.swing)], spot)
  calm: abs(crane.swing) <= 0.08 and abs(crane.speed) <= 0.2
task: always[7.5, 8] (there and calm) and always (over and 0.6 <= crane.rope <= 2.9)
min_robustness: 0.03
cost: {energy: 0.01}

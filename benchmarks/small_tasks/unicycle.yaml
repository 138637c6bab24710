# A wheeled robot passes a crate, and stays in its dock.
horizon: 10
dt: 0.05
robots:
  bot: {model: unicycle, start: [0, 0, 0], max_speed: 0.6, max_turn_rate: 2}
regions:
  dock: {circle: {center: [3, 1], radius: 0.25}}
  crate: {box: {x: [1.2, 1.8], y: [0.1, 0.8]}}
task: eventually[0,9] always inside(bot, dock) and always outside(bot, crate)
min_robustness: 0.05

# A point visits a shelf and then a desk, round a pillar.
horizon: 12
dt: 0.05
robots:
  bot: {model: integrator, start: [0, 0], max_speed: 1}
regions:
  shelf: {box: {x: [2.5, 3.2], y: [-0.3, 0.4]}}
  desk: {circle: {center: [1, 3], radius: 0.3}}
  pillar: {circle: {center: [1.8, 1.4], radius: 0.6}}
task: eventually[0,6] inside(bot, shelf) and eventually[6,12] inside(bot, desk) and always outside(bot, pillar)
min_robustness: 0.05

"""A short trip with an obstacle, people and signals that only the plant knows."""

import functools

import stl_pi2
from stl_pi2.scenario.loading import parse_scenario

TEXT = """
horizon: 8
dt: 0.2
robots:
  bot: {model: integrator, start: [0, 0], max_speed: 1, radius: 0.2}
regions:
  goal: {circle: {center: [4, 0], radius: 0.4}}
  clutter: {sensed: {}}
  people: {tracked: {radius: 0.25}}
signals: {alarm: false, charge: 1.0}
task: >
  eventually inside(bot, goal) and always (alarm -> bot.x <= 9) and always charge >= 0.2
plant:
  obstacles:
    crate: {box: {x: [1.5, 2.5], y: [1.5, 2]}}
  tracks:
    people: {ann: [[2, 0, -2], [6, 4, -2]]}
  lidar: {beams: 180, range: 5}
  signals:
    alarm: [[3, true], [4, false]]
    charge: [[5, 0.7]]
"""


def scenario_with(overrides=None, origin="trip.yaml"):
    return parse_scenario(TEXT, str(origin), overrides)


@functools.cache
def learnt():
    return stl_pi2.learn(scenario_with())

"""One scenario that uses every section, and a way to tell whether two loaded the same."""

TEXT = """\
# Two robots, a wall and a goal
format: 1
horizon: 2.0
dt: 0.1
robots:
  drone: {model: integrator, start: [1.0, 0.5], max_speed: 1.0}
  rover:
    model: unicycle
    start: [3.5, 0.25, 3.0]
    max_speed: 1.5
    max_turn_rate: 5.0
plant:
  consensus: {gain: 0.001, edges: [[drone, rover]]}
  drift: {drone: ["0.15*sin(drone.y)", -0.1]}
  noise: 0.0
regions:
  goal: {circle: {center: [2.0, 0.5], radius: 0.5}}
  wall: {box: {x: [3.0, 5.0], y: [4.0, 6.0]}}
predicates:
  home: inside(rover, goal)
  safe: outside(rover, wall) and dist(rover, drone) >= 0.2
task: eventually[0,2] home and always safe
min_robustness: 0.05
cost:
  energy: 1.0
  settling_time: {predicate: home, weight: 1.2}
  running: 0.1*drone.x^2
funnels:
  home: {lower: [[0.0, -3.0], [2.0, 0.0]], upper: 0.5, adapt: false}
learning:
  iterations: 2
  guide: improved
"""


def meaning(scenario):
    """Return plain data that is equal exactly for scenarios that behave the same."""
    problem = scenario.problem
    funnels = {
        index: (f.lower.tolist(), f.upper.tolist(), f.floor.tolist(), f.adapt, f.methods)
        for index, f in scenario.funnels.items()
    }
    return (
        *(problem.robots, problem.regions, problem.task, problem.min_robustness, problem.cost),
        *(problem.dt, problem.steps, scenario.plant, funnels, scenario.settings, scenario.wiring),
    )


def changed(old, new):
    assert old in TEXT
    return TEXT.replace(old, new, 1)

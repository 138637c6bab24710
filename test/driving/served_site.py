"""A Dispatcher on simulated robots, in simulated time, with the path that they really take."""

import numpy as np

from stl_pi2.driving.jobs.dispatcher import Breach, Dispatcher
from stl_pi2.driving.supervision.worker import Worker
from stl_pi2.scenario.loading import parse_scenario
from stl_pi2.simulation.engine import NumpyEngine

YARD = """
horizon: 60
dt: 0.1
robots:
  bot: {model: unicycle, start: [0, 0, 0], max_speed: 1, max_turn_rate: 2, radius: 0.1}
regions:
  pond: {circle: {center: [1.5, 0.1], radius: 0.5}}
  desk: {circle: {center: [0, 3], radius: 0.3}}
signals: {call: false}
task: >
  always outside(bot, pond) and always (call -> eventually[0,12] inside(bot, desk))
  and eventually bot.x <= -5
min_robustness: 0.05
"""

PAIR = """
horizon: 60
dt: 0.1
robots:
  a: {model: unicycle, start: [0, 0, 0], max_speed: 1, max_turn_rate: 2, radius: 0.2}
  b: {model: integrator, start: [2, 0.1], max_speed: 1, radius: 0.2}
task: "true"
min_robustness: 0.05
"""


def slow_planner(site, seconds):
    """Return a Worker that takes some seconds of the site's time, as one in a thread would."""

    class SlowWorker(Worker):
        def __init__(self, job, *, background):
            super().__init__(job, background=False)
            self.seconds, self.ready = seconds, site.time + seconds

        done = property(lambda self: site.time >= self.ready, lambda self, value: None)

    return SlowWorker


class Site:
    def __init__(self, text, overrides=None, start=None, step=0.1, lag=0.0, noise=0.0, **options):
        self.scenario = parse_scenario(text, overrides=overrides)
        problem = self.scenario.problem
        self.dispatcher = Dispatcher(problem, **options)
        self.engine = NumpyEngine(problem, self.scenario.plant)
        self.state = np.array(problem.start if start is None else start, dtype=float)
        self.step = step
        self.lag = lag
        self.noise, self.random = noise, np.random.default_rng(0)
        self.time = 0.0
        self.delivered = problem.start_inputs
        self.states = []
        self.breaches = []
        self.held = False
        self.watch = lambda news: None
        self.tick()

    def tick(self):
        measured = self.state + self.random.normal(0, self.noise, len(self.state))
        inputs = self.dispatcher(self.time, measured)
        news = self.dispatcher.news()
        self.watch(news)
        self.breaches += [item for item in news if isinstance(item, Breach)]
        self.states.append(self.state)
        share = 1 - np.exp(-self.step / self.lag) if self.lag else 1.0
        self.delivered = self.delivered + share * (inputs - self.delivered)
        if not self.held:
            self.state = self.engine.step(self.state, self.delivered, self.step, 0.0)
        self.time += self.step

    def run(self, seconds):
        """Return the true states of that stretch."""
        for _ in range(count := round(seconds / self.step)):
            self.tick()
        return np.array(self.states[-count:])

    def finish(self, *jobs):
        first = len(self.states)
        while not all(job.has_ended for job in jobs):
            assert len(self.states) < first + 200 / self.step, "a job never ended"
            self.tick()
        return np.array(self.states[first - 1 :])

    def do(self, order):
        job = self.dispatcher.submit(order)
        return job, self.finish(job)

    def signal(self, name, value):
        self.dispatcher.world.update_signal(name, self.time, value)

"""Freezes what a release promises in one archive, which the tests beside it hold later code to.

Run it with a checkout of the release first on the path, and never for the code under test:

    PYTHONPATH=RELEASE python test/compatibility/freeze_release.py ARCHIVE.tar.xz
"""

import contextlib
import io
import json
import re
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import stl_pi2
from stl_pi2.cli.main import VERBS, main
from stl_pi2.job import Job, run_on_robot
from stl_pi2.simulation.simulator import Simulator

RELEASES = ("0.1.0", "0.2.0")
_FIRST_PAGES = ["README", "api", "formulas", "robots", "scenarios", "studies", "tutorial"]
PAGES = {"0.1.0": _FIRST_PAGES, "0.2.0": [*_FIRST_PAGES, "driving", "maps", "models", "monitor"]}

# Its robots, regions and predicates have names that a later release might want as keywords.
MIXED = """
horizon: 3
dt: 0.15
robots:
  t: {model: integrator, start: [0, 1], max_speed: 1}
  robots: {model: unicycle, start: [0, 0, 0.5], max_speed: 1, max_turn_rate: 3}
  since: {model: double_integrator, start: [2, 2], max_acceleration: 1}
plant: {consensus: {gain: 0.05}, drift: {t: [0.05*t.y, 0]}}
regions:
  map: {circle: {center: [1.5, 0.5], radius: 0.3}}
  in: {box: {x: [0.5, 0.9], y: [-0.6, -0.1]}}
predicates:
  once: inside(robots, map)
  clear: outside(robots, in)
  all: dist(t, since) < 0.8
  xor: t.x > -1
task: eventually always once and always (clear and xor) and clear until all
min_robustness: 0.05
cost: {energy: 1, settling_time: {predicate: once, weight: 0.1}, running: 0.01*since.vx^2}
funnels:
  once: {lower: [[0, -2], [2.5, 0]], upper: 0.3, floor: -3, only: paper}
learning: {iterations: 6, samples: 12}
ros: {wait_timeout: 90, odom_timeout: 10}
"""
STUDY = """
scenarios: mixed.yaml
seeds: 2
set: {method: paper, engine: numpy}
plots: {}
"""
ON_A_MAP = """
map: config/maps/rooms.yaml
horizon: 30
dt: 0.5
robots:
  bot: {model: unicycle, start: [0, 0, 0], max_speed: 0.3, max_turn_rate: 1, radius: 0.11}
regions:
  desk: {box: {x: [3.5, 4.1], y: [0.2, 0.8]}}
task: eventually[0,28] always inside(bot, desk)
min_robustness: 0.05
"""
OWN_MODEL = """
horizon: 3
dt: 0.1
models:
  boat:
    states: [x, v]
    inputs: {thrust: [-2, 3]}
    where: {drag: 0.4*v*abs(v)}
    rates: [v, thrust - drag]
robots:
  ferry: {model: boat, start: [0, 0]}
plant:
  drift: {ferry: {v: -0.2*ferry.v}}
task: always[2.5,3] abs(ferry.x - 1.5) <= 0.2
min_robustness: 0.02
ros:
  models: {boat: {stop: [0]}}
"""
ON_A_PLANT = """
horizon: 4
dt: 0.1
robots:
  bot: {model: integrator, start: [0, 0], max_speed: 1}
regions:
  goal: {circle: {center: [2, 0.3], radius: 0.3}}
  post: {circle: {center: [1, 0], radius: 0.3}}
task: eventually always inside(bot, goal) and always outside(bot, post)
min_robustness: 0.05
learning: {iterations: 5, samples: 8, verification_episodes: 20}
"""
SCENARIOS = {"mixed": MIXED, "on_a_map": ON_A_MAP, "own_model": OWN_MODEL, "on_a_plant": ON_A_PLANT}


class LatePlant:
    """An integrator that obeys each command three steps late, and ignores the least of them."""

    def reset(self, seed):
        self.state, self.queue = np.zeros(2), [np.zeros(2)] * 3
        return self.state

    def step(self, inputs):
        self.queue.append(inputs - np.clip(inputs, -0.03, 0.03))
        self.state = self.state + 0.1 * self.queue.pop(0)
        return self.state


class Recipe(NamedTuple):
    """How a run was learnt, and the iterations after which its unfinished folder was kept."""

    scenario: str
    stages: tuple = ()
    overrides: dict | None = None
    options: dict | None = None

    def learn(self, root, **options):
        scenario = stl_pi2.load_scenario(root / f"{self.scenario}.yaml", self.overrides)
        return stl_pi2.learn(scenario, **(self.options or {}) | options)


def _mixed_runs(stages):
    noisy = {"plant.noise": 0.02, "learning.iterations": 2}
    return {
        "auto": Recipe("mixed", stages, options={"engine": "numpy"}),
        "paper": Recipe("mixed", stages, options={"engine": "numpy", "method": "paper"}),
        "auto_noisy": Recipe("mixed", stages, noisy, {"engine": "numpy"}),
    }


RUNS = {
    "0.1.0": _mixed_runs((0, 1, 2)),
    "0.2.0": _mixed_runs((1,))
    | {
        "on_a_map": Recipe("on_a_map", (0,)),
        "own_model": Recipe("own_model", (1,)),
        "on_a_plant": Recipe("on_a_plant", (1, 4), options={"plant": LatePlant()}),
    },
}


def unpacked(release, folder):
    with tarfile.open(Path(__file__).with_name(f"release_{release}.tar.xz")) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.10.12
        archive.extractall(folder)
    return folder


def wandering(problem):
    """Return states and inputs that visit much of a scene, with no random numbers."""
    steps = np.arange(problem.steps + 1)[:, None] / problem.steps
    states = problem.start + 3 * np.sin(steps * (2 + np.arange(len(problem.start))))
    return states, np.cos(steps[:-1] * (1 + np.arange(len(problem.input_names))))


def options_of(verb):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([verb, "--help"])
    return sorted(set(re.findall(r"^  (--[a-z-]+)", text.getvalue(), re.M)))


def _keeping_checkpoints(folder, stages):
    """Return an observer that copies the unfinished folder after these iterations."""

    def observer(progress):
        if progress.iteration in stages:
            shutil.copytree(folder, f"{folder}_after_{progress.iteration}")

    return observer


def policy_samples(run):
    states = wandering(run.scenario.problem)[0]
    return [list(run.policy(0.4 * k, 0.2 * states[2 * k])) for k in range(9)]


def _freeze(root):
    release = Path(stl_pi2.__file__).parents[1]
    shutil.copytree(release / "config", root / "config", ignore=shutil.ignore_patterns("*.rviz"))
    runs = RUNS[stl_pi2.__version__]
    for page in PAGES[stl_pi2.__version__]:
        shutil.copy(release / ("" if page == "README" else "docs") / f"{page}.md", root)
    scenarios = {root / f"{recipe.scenario}.yaml" for recipe in runs.values()}
    for path in scenarios:
        path.write_text(SCENARIOS[path.stem])
    (root / "study.yaml").write_text(STUDY)
    facts = {"options": {verb: options_of(verb) for verb in VERBS}, "scores": {}, "policies": {}}
    facts["names"] = stl_pi2.__all__
    for path in [*root.glob("config/*.yaml"), *sorted(scenarios)]:
        problem = stl_pi2.load_scenario(path).problem
        score = problem.score(*wandering(problem))
        facts["scores"][str(path.relative_to(root))] = list(map(float, score))
    for name, recipe in runs.items():
        observer = _keeping_checkpoints(root / name, recipe.stages)
        run = recipe.learn(root, out=root / name, observer=observer)
        facts["policies"][name] = policy_samples(run)
    if stl_pi2.__version__ != "0.1.0":
        run = runs["own_model"].learn(root, out=root / "cut_short", stop_when_met=True)
        facts["policies"]["cut_short"] = policy_samples(run)
    start, out = stl_pi2.load_run(root / "auto"), root / "transfer"
    pulled = stl_pi2.load_scenario(root / "mixed.yaml", {"plant.drift.robots": [-0.05, 0]})
    robot = Simulator(pulled.problem, pulled.plant, "numpy")
    job = Job(start.scenario, out=out)
    run = run_on_robot(job, start, robot, observer=_keeping_checkpoints(out, (1,)))
    facts["policies"]["transfer"] = policy_samples(run)
    main(["study", str(root / "study.yaml"), "--workers", "1", "--out", str(root / "study")])
    (root / "facts.json").write_text(json.dumps(facts))


def _anonymous(member):
    member.uid = member.gid = member.mtime = 0
    member.uname = member.gname = ""
    return member


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, tarfile.open(sys.argv[1], "w:xz") as archive:
        _freeze(Path(folder))
        archive.add(folder, ".", filter=_anonymous)

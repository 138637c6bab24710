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

import numpy as np

import stl_pi2
from stl_pi2.cli.main import VERBS, main
from stl_pi2.job import Job, run_on_robot
from stl_pi2.simulation.simulator import Simulator

PAGES = ["README.md", *(f"docs/{page}.md" for page in ("api", "formulas", "robots", "scenarios"))]
PAGES += ["docs/studies.md", "docs/tutorial.md"]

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
RUNS = {
    "auto": ("auto", {}),
    "paper": ("paper", {}),
    "auto_noisy": ("auto", {"plant.noise": 0.02, "learning.iterations": 2}),
}


def unpacked(folder):
    """Unpack release 0.1.0's archive into `folder`."""
    with tarfile.open(Path(__file__).with_name("release_0.1.0.tar.xz")) as archive:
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


def _keeping_checkpoints(folder):
    """Return an observer that copies the unfinished folder after each of the first iterations."""

    def observer(progress):
        if progress.iteration < 3:
            shutil.copytree(folder, f"{folder}_after_{progress.iteration}")

    return observer


def _policy_samples(run):
    states = wandering(run.scenario.problem)[0]
    return [list(run.policy(0.4 * k, 0.2 * states[2 * k])) for k in range(9)]


def _freeze(root):
    release = Path(stl_pi2.__file__).parents[1]
    shutil.copytree(release / "config", root / "config", ignore=shutil.ignore_patterns("*.rviz"))
    for page in PAGES:
        shutil.copy(release / page, root)
    (root / "mixed.yaml").write_text(MIXED)
    (root / "study.yaml").write_text(STUDY)
    facts = {"options": {verb: options_of(verb) for verb in VERBS}, "scores": {}, "policies": {}}
    facts["names"] = stl_pi2.__all__
    for path in [*root.glob("config/*.yaml"), root / "mixed.yaml"]:
        problem = stl_pi2.load_scenario(path).problem
        score = problem.score(*wandering(problem))
        facts["scores"][str(path.relative_to(root))] = list(map(float, score))
    for name, (method, overrides) in RUNS.items():
        scenario, out = stl_pi2.load_scenario(root / "mixed.yaml", overrides), root / name
        observer = _keeping_checkpoints(out)
        run = stl_pi2.learn(scenario, method=method, engine="numpy", out=out, observer=observer)
        facts["policies"][name] = _policy_samples(run)
    start, out = stl_pi2.load_run(root / "auto"), root / "transfer"
    pulled = stl_pi2.load_scenario(root / "mixed.yaml", {"plant.drift.robots": [-0.05, 0]})
    robot = Simulator(pulled.problem, pulled.plant, "numpy")
    job = Job(start.scenario, out=out)
    run = run_on_robot(job, start, robot, observer=_keeping_checkpoints(out))
    facts["policies"]["transfer"] = _policy_samples(run)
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

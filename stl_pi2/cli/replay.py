"""stl-pi2 replay"""

from __future__ import annotations

import argparse
import dataclasses
from pathlib import Path

from stl_pi2.api import replay
from stl_pi2.cli import options
from stl_pi2.cli.main import MET, NOT_MET
from stl_pi2.driving.allowance import ALLOWANCE
from stl_pi2.errors import InputError
from stl_pi2.results.folder import RunFolder, default_folder
from stl_pi2.results.formats import json_text
from stl_pi2.results.run import REPORT, Run, load_run
from stl_pi2.scenario.assignments import parse_assignments, rewired

_EPISODES = 1000
_HOLD, _PUSH = "ROBOT,START,SECONDS", "ROBOT,TIME,DX,DY"
_OF_THE_DRIVER = ("drive", "hold", "push", "finish_late", "tracking", "set", "plot")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", help="a run folder")
    parser.add_argument("--episodes", type=int, metavar="N", help=f"default: {_EPISODES}")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    parser.add_argument("--json", action="store_true", help="print JSON")
    driven = parser.add_argument_group("one episode of the Driver, in place of the bare policy")
    driven.add_argument(
        "--drive",
        action="store_true",
        help="the default if the plant has obstacles, tracks or signals",
    )
    for flag, form, what in (
        ("--hold", _HOLD, "keep a robot still"),
        ("--push", _PUSH, "move one"),
    ):
        driven.add_argument(
            flag, action="append", default=[], metavar=form, help=f"{what}; may be repeated"
        )
    driven.add_argument("--finish-late", action="store_true", help="go on when a deadline is lost")
    options.add_tracking(driven, None)  # to give it at all asks for a driven episode
    options.add_allowance(driven, None)
    options.add_set(driven, "change the plant or the wiring, such as plant.lidar.noise=0.02")
    driven.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw it as .png, .pdf, .svg or an animated .gif"
    )
    driven.add_argument("--out", type=Path, metavar="DIR", help="default: a new folder in runs/")
    driven.add_argument("--overwrite", action="store_true", help="replace the episode in --out")


def run(arguments: argparse.Namespace) -> int:
    if arguments.allowance is not None or any(
        getattr(arguments, option) for option in _OF_THE_DRIVER
    ):
        return _drive(load_run(arguments.run), arguments)
    learnt = arguments.run
    if arguments.episodes is None and (learnt := load_run(learnt)).scenario.plant.environment:
        return _drive(learnt, arguments)
    if arguments.out or arguments.overwrite:
        raise InputError("only a driven episode is saved; add --drive, --hold or --push")
    episodes = _EPISODES if arguments.episodes is None else arguments.episodes
    statistics = replay(learnt, episodes=episodes, seed=arguments.seed)
    if arguments.json:
        print(
            json_text(dataclasses.asdict(statistics) | {"satisfied": statistics.satisfied}), end=""
        )
    else:
        print(f"{statistics}. The least robustness seen is {statistics.min_robustness_seen:.6g}.")
    return MET if statistics.satisfied else NOT_MET


def _drive(learnt: Run, arguments: argparse.Namespace) -> int:
    # A plain replay starts sooner without the planner and the drawing.
    from stl_pi2.drawing.driven_report import driven_report_html
    from stl_pi2.replaying import Hold, Push, drive_simulated

    if arguments.episodes not in (None, 1):
        raise InputError("the Driver drives one episode; choose its noise with --seed")
    disturbances: list[Hold | Push] = []
    for text in arguments.hold:
        robot, (start, seconds) = _read("--hold", text, _HOLD, range(2, 3))
        disturbances.append(Hold(robot, start, seconds))
    for text in arguments.push:
        robot, (time, *offset) = _read("--push", text, _PUSH, range(2, len(text)))
        disturbances.append(Push(robot, time, tuple(offset)))
    scenario = learnt.scenario
    if arguments.set:
        scenario = rewired(scenario, parse_assignments(arguments.set), ("plant", "ros"))
    if arguments.plot:
        from stl_pi2.drawing import driven_plots  # Matplotlib is slow to load

        driven_plots.check_plot(arguments.plot, scenario.problem)
    out = arguments.out or default_folder(f"{learnt.scenario.name}-driven")
    if out.resolve() == Path(arguments.run).resolve():
        raise InputError(f"{out}: holds the run itself; name another folder with --out")
    episode = drive_simulated(
        learnt,
        disturbances,
        seed=arguments.seed,
        finish_late=arguments.finish_late,
        tracking=arguments.tracking or "plan",
        allowance=ALLOWANCE if arguments.allowance is None else arguments.allowance,
        scenario=scenario,
    )
    with RunFolder.claim(out, overwrite=arguments.overwrite) as folder:
        folder.write(REPORT, driven_report_html(episode))
        episode.save(folder)
    if arguments.json:
        print(json_text(episode.summary()), end="")
    else:
        print(f"Driven: {episode}\nSaved in {out}; open {out / REPORT}.")
    if arguments.plot:
        driven_plots.save_episode_plot(episode, arguments.plot)
    return MET if episode.satisfied else NOT_MET


def _read(flag: str, text: str, form: str, counts: range) -> tuple[str, list[float]]:
    robot, *parts = text.split(",")
    try:
        numbers = [float(part) for part in parts]
    except ValueError:
        numbers = []
    if len(numbers) not in counts:
        raise InputError(f"{flag} takes {form}, with times in seconds, not '{text[:60]}'")
    return robot.strip(), numbers

"""stl-pi2 learn"""

from __future__ import annotations

import argparse
import sys

from tqdm import tqdm

from stl_pi2.api import learn
from stl_pi2.cli import options
from stl_pi2.cli.main import INTERRUPTED, MET, NOT_MET
from stl_pi2.learning.learner import Progress
from stl_pi2.results.folder import default_folder

configure = options.add_learning


def run(arguments: argparse.Namespace) -> int:
    scenario = options.scenario_from(arguments)
    out = arguments.out or default_folder(scenario.name, arguments.resume)
    # The default method stops when it converges, so its bar has no end to show.
    total = scenario.settings.iterations if arguments.method == "paper" else None
    try:
        with tqdm(total=total, desc=scenario.name, unit=" iterations", disable=None) as bar:

            def show(progress: Progress) -> None:
                scores = f"cost {progress.cost:.4g}, robustness {progress.robustness:.3g}"
                bar.set_postfix_str(f"{scores}, {progress.episodes} episodes", refresh=False)
                bar.update(progress.iteration - bar.n)

            result = learn(
                scenario,
                method=arguments.method,
                seed=arguments.seed,
                engine=arguments.engine,
                out=out,
                resume=arguments.resume,
                overwrite=arguments.overwrite,
                observer=show,
            )
    except KeyboardInterrupt:
        print(f"stl-pi2: interrupted; continue with --out {out} --resume", file=sys.stderr)
        return INTERRUPTED
    print(result)
    return MET if result.satisfied else NOT_MET

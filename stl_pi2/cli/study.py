"""stl-pi2 study"""

from __future__ import annotations

import argparse
import contextlib
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from stl_pi2 import __version__
from stl_pi2.cli.main import FAULT, INTERRUPTED, MET
from stl_pi2.compiler import thread_count
from stl_pi2.errors import InputError
from stl_pi2.results.folder import default_folder
from stl_pi2.study.cluster import run_on_cluster
from stl_pi2.study.folder import StudyFolder
from stl_pi2.study.loading import Study, built_in_studies, load_studies
from stl_pi2.study.local import run_locally
from stl_pi2.study.tables import gather, overview, tables

_MOST_WORKERS = 256


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "study", metavar="STUDY", help=f"a YAML file, or one of {', '.join(built_in_studies())}"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: a new folder in runs/")
    place = parser.add_mutually_exclusive_group()
    place.add_argument(
        "--workers", type=int, metavar="N", help="local processes; default: one for each core"
    )
    place.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    parser.add_argument("--resume", action="store_true", help="do only the missing and failed runs")
    parser.add_argument("--overwrite", action="store_true", help="replace the study in --out")


def run(arguments: argparse.Namespace) -> int:
    if arguments.workers is not None and not 1 <= arguments.workers <= _MOST_WORKERS:
        raise InputError(f"--workers must be from 1 to {_MOST_WORKERS}, not {arguments.workers}")
    if arguments.scheduler is not None and not arguments.scheduler.strip():
        raise InputError("--scheduler: the address is empty")
    studies = load_studies(arguments.study)
    out = arguments.out or default_folder(f"study-{Path(arguments.study).stem}", arguments.resume)
    try:
        with StudyFolder.claim(out, arguments.resume, arguments.overwrite) as folder:
            _do_missing_runs(studies, folder, arguments)
            errors = [error for study in studies for error in _publish(study, folder)]
    except KeyboardInterrupt:
        print(f"stl-pi2: interrupted; continue with --out {out} --resume", file=sys.stderr)
        return INTERRUPTED
    print(f"Saved in {out}.")
    if errors:
        print(
            f"stl-pi2: {len(errors)} of the runs failed; results.csv has each error, and --resume "
            f"tries them again. The first: {errors[0]}",
            file=sys.stderr,
        )
    return FAULT if errors else MET


def _do_missing_runs(
    studies: Sequence[Study], folder: StudyFolder, arguments: argparse.Namespace
) -> None:
    # Cases that come to the same run share it.
    orders = {order: None for study in studies for runs in study.orders.values() for order in runs}
    missing = [order for order in orders if not folder.is_done(order)]
    done = len(orders) - len(missing)
    print(f"stl-pi2: {len(missing)} runs to do, {done} done already", file=sys.stderr)
    releases = Counter(folder.outcome(order)["version"] for order in orders.keys() - missing)
    for release in sorted(releases.keys() - {__version__}):
        print(
            f"stl-pi2: {releases[release]} of those keep the results of release {release}; "
            f"--overwrite does them again",
            file=sys.stderr,
        )
    if not missing:
        return
    outcomes = (
        run_on_cluster(missing, arguments.scheduler)
        if arguments.scheduler
        else run_locally(missing, arguments.workers or thread_count())
    )
    bar = tqdm(total=len(orders), initial=done, unit=" runs", disable=None)
    with bar, contextlib.closing(outcomes):
        for count, (order, outcome) in enumerate(outcomes, done + 1):
            folder.record(order, outcome)
            bar.update()
            # A log file gets a line at each tenth instead of the bar.
            if bar.disable and 10 * count // len(orders) > 10 * (count - 1) // len(orders):
                print(f"stl-pi2: {count} of {len(orders)} runs", file=sys.stderr)


def _publish(study: Study, folder: StudyFolder) -> list[str]:
    """Write a study's tables and plots, and return the errors of its failed runs."""
    results = gather(study, folder.outcome)
    for name, table in tables(results).items():
        folder.write(Path(study.subfolder, name), table)
    for name, plot in study.plots.items():
        from stl_pi2.study.plots import draw  # Matplotlib takes half a second to load

        folder.write(Path(study.subfolder, f"{name}.png"), draw(plot, results))
    print(f"{study.name}\n{overview(results)}\n")
    return [run["error"] for result in results for _, run in result.runs if "error" in run]

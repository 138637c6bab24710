"""How closely `--time-limit` is kept, from the start of the process to its exit."""

from __future__ import annotations

import tempfile
from pathlib import Path

from benchmarks.fleets import swap
from benchmarks.measuring import print_header, print_row
from benchmarks.process import learn_in_a_process


def main() -> None:
    print_header("With an empty kernel cache.", "Task", "Limit (s)", "Wall (s)", "Cut short", "Met")
    with tempfile.TemporaryDirectory() as folder:
        for count in (32, 50):
            Path(folder, f"swap{count}.yaml").write_text(swap(count), encoding="utf-8")
        cases = {
            "32 robots swap places": ([f"{folder}/swap32.yaml"], (2, 4, 6, 8)),
            "50 robots swap places": ([f"{folder}/swap50.yaml"], (5, 10)),
            "complex with noise": (["complex", "--set", "plant.noise=0.2"], (2, 3)),
            "complex, paper": (
                ["complex", "--method=paper", "--set=learning.iterations=999"],
                (3,),
            ),
        }
        for name, (arguments, limits) in cases.items():
            for limit in limits:
                with tempfile.TemporaryDirectory() as cache:
                    used = learn_in_a_process(*arguments, f"--time-limit={limit}", cache=cache)
                cut_short, met = bool(used.result["cut_short"]), used.result["satisfied"]
                print_row(name, limit, f"{used.wall:.1f}", cut_short, met)

"""What a map's size costs: loading ten times the cells, and a trip across Nav2's warehouse."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from pathlib import Path

import yaml
from PIL import Image

from benchmarks.measuring import print_header, print_row
from benchmarks.pixels import maps_folder
from benchmarks.process import learn_in_a_process

_REPEATS = 3
_COPIES = 5, 2  # across and up
# From one corner to the room that lies farthest from it.
_TRIP = """\
horizon: 220
dt: 0.1
robots:
  r: {model: unicycle, start: [13, -23, 0], max_speed: 0.5, max_turn_rate: 2, radius: 0.22}
task: eventually dist(r, [-12.5, 10]) <= 0.15
min_robustness: 0.02
"""
# A process of its own, which loads a small map first so that imports do not flatter the ratio.
_LOAD = """\
import re, sys, time, stl_pi2
def kilobytes(key):
    return int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
stl_pi2.load_scenario("two_rooms")
before, started = kilobytes("VmRSS"), time.process_time()
stl_pi2.load_scenario(sys.argv[1])
print(time.process_time() - started, (kilobytes("VmHWM") - before) * 1024 / 1e6)
"""


def _trip_on(folder: Path, name: str, image: Image.Image, described: dict[str, object]) -> Path:
    image.save(folder / f"{name}.pgm")
    (folder / f"{name}_map.yaml").write_text(yaml.safe_dump(described | {"image": f"{name}.pgm"}))
    (folder / f"{name}.yaml").write_text(f"map: {name}_map.yaml\n{_TRIP}")
    return folder / f"{name}.yaml"


def _variants(folder: Path) -> dict[str, tuple[int, Path]]:
    """Return the number of cells and a scenario for each size of the warehouse."""
    described = yaml.safe_load((maps_folder() / "warehouse.yaml").read_text(encoding="utf-8"))
    image = Image.open(maps_folder() / described["image"])
    tiled = Image.new("L", (image.width * _COPIES[0], image.height * _COPIES[1]))
    for across in range(_COPIES[0]):
        for up in range(_COPIES[1]):
            tiled.paste(image, (across * image.width, up * image.height))
    finer = image.resize([round(side * 10**0.5) for side in image.size], Image.NEAREST)
    scaled = described | {"resolution": described["resolution"] / 10**0.5}
    kinds = {"warehouse": (image, described), "tiled": (tiled, described), "finer": (finer, scaled)}
    return {
        name: (own.width * own.height, _trip_on(folder, name, own, keys))
        for name, (own, keys) in kinds.items()
    }


def _loading(scenario: Path) -> tuple[float, float]:
    """Return CPU seconds and megabytes."""
    command = [sys.executable, "-c", _LOAD, str(scenario)]
    seconds, megabytes = subprocess.check_output(command, text=True).split()
    return float(seconds), float(megabytes)


def _compare_loading(folder: Path) -> None:
    variants = _variants(folder)
    rounds = [[_loading(file) for _, file in variants.values()] for _ in range(_REPEATS)]
    least = [min(own) for own in zip(*rounds, strict=True)]
    columns = "Cells", "CPU (s)", "Ratio", "Memory (MB)", "Ratio"
    print_header("Loading a scenario, with the check that its goal is in reach", "Map", *columns)
    for (kind, (cells, _)), (seconds, megabytes) in zip(variants.items(), least, strict=True):
        times = f"{seconds:.2f}", f"{seconds / least[0][0]:.1f}"
        sizes = f"{megabytes:.0f}", f"{megabytes / least[0][1]:.1f}"
        print_row(kind, f"{cells:,}", *times, *sizes)


def _compare_learning(folder: Path) -> None:
    trip = folder / "trip.yaml"
    trip.write_text(yaml.safe_dump({"map": str(maps_folder() / "warehouse.yaml")}) + _TRIP)
    sources = {"complex": "complex", "warehouse": str(trip)}
    runs = [
        [learn_in_a_process(source, cache=str(folder)) for source in sources.values()]
        for _ in range(_REPEATS)
    ]
    best = [min(own, key=lambda usage: usage.processor) for own in zip(*runs, strict=True)]
    columns = "Met", "CPU (s)", "Ratio", "Peak memory (MB)"
    print_header("The whole process of learn, with a warm cache", "Scenario", *columns)
    for kind, usage in zip(sources, best, strict=True):
        times = f"{usage.processor:.1f}", f"{usage.processor / best[0].processor:.1f}"
        print_row(kind, usage.result["satisfied"], *times, f"{usage.megabytes:.0f}")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        _compare_learning(Path(folder))  # first: a child's peak memory starts at its parent's
        _compare_loading(Path(folder))

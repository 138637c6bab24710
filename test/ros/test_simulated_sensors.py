"""The simulator node plays the plant's obstacles, people and signals over real topics."""

import json
import re

import numpy as np
import pytest
from ros_stage import wait_until
from sample_surroundings import TEXT, scenario_with

import stl_pi2

IN_THE_WAY = "{x: [1.8, 2.2], y: [-0.1, 0.5]}"


def columns(file):
    header = file.read_text().partition("\n")[0].split(",")
    return dict(zip(header, np.loadtxt(file, delimiter=",", skiprows=1).T, strict=True))


def check_readings(folder):
    """What came over the topics is what the plant holds, as seen from the measured path."""
    path, read = columns(folder / "trajectory.csv"), columns(folder / "readings.csv")
    times = read["t"]
    x, y = (np.interp(times, path["t"], path[f"bot.{axis}"]) for axis in "xy")
    to_crate = np.hypot(np.maximum(abs(x - 2) - 0.2, 0), np.maximum(abs(y - 0.2) - 0.3, 0))
    assert read["bot to clutter"] == pytest.approx(to_crate, abs=0.06)
    assert to_crate.min() > 0.2

    walking = (times > 2.5) & (times < 5.5)
    to_ann = np.hypot(x - (times - 2), y + 2) - 0.25
    assert read["bot to people"][walking] == pytest.approx(to_ann[walking], abs=0.15)
    assert (read["bot to people"][(times < 1.5) | (times > 6.5)] > 100).all()
    assert np.sign(np.interp([2.5, 3.5, 4.5], times, read["alarm"])).tolist() == [-1, 1, -1]
    assert read["charge"][[0, -1]].tolist() == [1.0, 0.7]


def test_the_nodes_end_with_a_drive_that_is_judged_by_the_truth(stage):
    (stage.folder / "trip.yaml").write_text(TEXT)
    changes = [
        f"plant.obstacles.crate.box={IN_THE_WAY}",
        "min_robustness=0.05",
        "ros={wait_timeout: 90, signals: {charge: battery_state.percentage}}",
    ]
    nodes = stage.cli("ros", "trip.yaml", "--out", "run", *(f"--set={one}" for one in changes))
    status = nodes.finish()
    result = json.loads((stage.folder / "run/driven/result.json").read_text())
    assert result["judged_by"] == "truth" and status == (0 if result["satisfied"] else 1)
    check_readings(stage.folder / "run/driven")


def test_a_drive_on_the_lone_simulator_is_judged_by_what_was_sensed(stage):
    changes = {"plant.obstacles.crate.box": IN_THE_WAY, "min_robustness": 0.05}
    changes |= {"ros": {"robots": {"bot": {"odom_frame": "start", "heading": 1}}}}
    run = stl_pi2.learn(scenario_with(changes), out=stage.folder / "run").folder
    probe = stage.probe(cmd_vel=None, topics=["/plant_markers", "/live_markers"])
    stage.simulator(run, real_time_factor=4)
    controller = stage.drive(run, "ros.sensor_timeout=20", stay=True)
    wait_until(lambda: re.search("press Ctrl-C|stl-pi2:", controller.output), "the drive's end")
    assert stage.result()["judged_by"] == "sensed"
    check_readings(stage.folder / "driven")

    def groups():
        return {group for event in probe.events("markers") for group, _ in event["names"]}

    wait_until(lambda: groups() >= {"obstacles", "sensed", "signals"}, "the markers")

"""`stl-pi2 serve` and `send`, on robots and clients of another process, by the true path."""

import importlib.util
import json
import math
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from ros_stage import Probe, wait_until

import stl_pi2

SITE = """
horizon: 60
dt: 0.1
robots:
  a: {model: unicycle, start: [9, 9, 0], max_speed: 1, max_turn_rate: 1.5, radius: 0.2}
  b: {model: unicycle, start: [9, 5, 0], max_speed: 1, max_turn_rate: 1.5, radius: 0.2}
regions:
  pond: {circle: {center: [1.5, 0.1], radius: 0.5}}
  desk: {circle: {center: [0, 2], radius: 0.3}}
signals: {call: false}
task: always outside(a, pond) and always (call -> eventually[0,10] inside(a, desk))
min_robustness: 0.05
ros: {use_sim_time: true, odom_timeout: 60, wait_timeout: 90}   # patient, for a busy machine
"""
POND, DESK, TICK = (1.5, 0.1), (0, 2), 0.1
SUCCEEDED, CANCELED, ABORTED = 4, 5, 6


class Site(Probe):
    """ros_site.py. Paths have x, y and yaw of `a`, and then of `b`."""

    def ask(self, method, *arguments):
        count = len(self.events("answer"))
        self.tell(json.dumps([method, arguments]))
        wait_until(lambda: self.process.poll() or len(self.events("answer")) > count, method)
        assert not self.process.poll(), self.output[-2000:]
        return self.events("answer")[-1]["value"]

    def run(self, seconds=0.0, until="True"):
        return np.array(self.ask("run", seconds, until))

    def finish_job(self, name):
        """Return the job's last report, and the path up to it."""
        path = self.run(TICK, f"'record' in jobs.get('{name}', ())")
        return self.ask("look")["jobs"][name], path

    def do(self, topic, content):
        return self.finish_job(self.ask("publish", topic, content))

    def stands(self):
        self.run(0.3)
        return not np.ptp(self.run(0.5), axis=0).any()


def serve(stage):
    (stage.folder / "site.yaml").write_text(SITE)
    server = stage.cli("serve", "site.yaml", "--out", "records")
    script, poses = Path(__file__).with_name("ros_site.py"), {"a": [0, 0, 0], "b": [0, -2, 0]}
    site = stage.start(script, json.dumps(poses), kind=Site, stdin=subprocess.PIPE)
    site.run(0, "server.get('state') == 'serving' and len(heard) == 2")
    return server, site


def distances(path, place):
    return np.linalg.norm(path[:, :2] - place, axis=1)


def is_at(pose, x, y, yaw):
    turned = math.remainder(pose[2] - yaw, math.tau)
    return math.dist(pose[:2], (x, y)) <= 0.25 and abs(turned) <= 0.25


def result_of(job):
    return json.loads(Path(job["record"], "result.json").read_text())


def test_goals_a_rejected_job_a_replaced_goal_a_cancel_a_formula_and_a_signal(stage):
    server, site = serve(stage)
    assert site.stands()

    name = site.ask("publish", "goal_pose", [3, 0, 1])
    assert "did you mean 'desk'" in site.do("task", "eventually inside(a, dsk)")[0]["reason"]
    assert "outside(a, pond)" in site.do("goal_pose", [*POND])[0]["reason"]
    assert "frame 'base_link'" in site.do("goal_pose", [0, 0, 0, "base_link"])[0]["reason"]
    job, path = site.finish_job(name)
    assert job["state"] == "succeeded" and is_at(path[-1], 3, 0, 1) and site.stands()
    truth = np.concatenate([event["value"] for event in site.events("answer") if is_path(event)])
    assert (clearance := distances(truth, POND).min() - 0.5) >= 0.04
    result, record = result_of(job), Path(job["record"])
    margins = {entry["clause"]: entry["robustness"] for entry in result["clauses"]}
    assert result["satisfied"] and (record / "report.html").exists()
    assert margins["always outside(a, pond)"] == pytest.approx(clearance, abs=0.01)
    recorded = np.loadtxt(record / "trajectory.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    assert recorded[[0, -1]] == pytest.approx(np.array([[0, 0], path[-1, :2]]), abs=0.05)
    assert stl_pi2.load_scenario(record / "scenario.yaml").problem.steps == len(recorded) - 1

    old = site.ask("publish", "goal_pose", [9, 0, 0])
    site.run(0, "poses['a'][0] > 3.6")
    job, path = site.do("a/goal_pose", [3, 1.5, 3])
    assert job["state"] == "succeeded" and is_at(path[-1], 3, 1.5, 3)
    assert 3.5 < path[:, 0].max() < 7
    job = site.finish_job(old)[0]
    assert job["state"] == "replaced" and not result_of(job)["satisfied"]

    name = site.ask("publish", "goal_pose", [-9, 1.5, 3])
    site.run(0, "poses['a'][0] < 2.5")
    assert name in site.ask("call", "cancel")["message"]
    job, path = site.finish_job(name)
    assert job["state"] == "cancelled" and site.stands() and 0 < path[-1, 0] < 2.7

    job, path = site.do("task", "eventually[0,6] always[0,1] a.y >= 3")
    assert job["satisfied"] == "true" and (path[: round(7 / TICK), 1] >= 3).sum() >= 1 / TICK

    site.ask("publish", "call", True)
    site.ask("publish", "call", False)
    assert distances(site.run(10), DESK).min() <= 0.3 and site.stands()
    assert site.ask("look")["server"]["broken rules"] == "0"

    name = site.ask("publish", "goal_pose", [-9, 2, 3])
    site.run(0, "any(commands['a'])")
    server.process.send_signal(signal.SIGINT)
    assert server.finish() == 130
    job = site.finish_job(name)[0]
    assert "the server was stopped" in result_of(job)["stopped"] and site.stands()


def is_path(event):
    return isinstance(event["value"], list) and event["value"]


def test_two_robots_an_outage_and_the_command_that_sends_a_job(stage):
    server, site = serve(stage)
    name = site.ask("publish", "a/goal_pose", [-8, 0, 3])
    before = site.run(0, "poses['a'][0] < -2")
    assert not np.ptp(before[:, 3:], axis=0).any()
    other = site.ask("publish", "b/goal_pose", [9, -2, 0])
    during = site.run(0, "poses['b'][0] > 0.5")
    site.ask("call", "b/cancel")
    job, after = site.finish_job(name)
    path = np.concatenate([before, during, after])
    assert job["state"] == "succeeded" and is_at(path[-1], -8, 0, 3)
    assert (np.diff(path[:, 0])[(path[1:, 0] < -2) & (path[1:, 0] > -7)] < -0.3 * TICK).all()
    assert site.finish_job(other)[0]["state"] == "cancelled" and 0.5 < path[-1, 3] < 1

    name = site.ask("publish", "b/goal_pose", [9, -2, 0])
    site.run(0, "any(commands['b'])")
    site.ask("set_blind", True)
    job = site.finish_job(name)[0]
    assert job["state"] == "failed" and "NaN" in job["reason"] and site.stands()
    assert site.do("goal_pose", [-6, 0, 0])[0]["state"] == "rejected"
    site.ask("set_blind", False)
    site.run(0, "server['state'] == 'serving'")
    assert site.stands()

    def send(*words):
        count = int(site.ask("look")["server"]["jobs"])
        sender = stage.cli("send", *words)
        wait_until(lambda: int(site.ask("look")["server"]["jobs"]) > count, "the job")
        return sender, f"job {count + 1}"

    sender, name = send("--goal", 2, -3, "--robot", "b")
    assert distances(site.finish_job(name)[1][:, 3:], (2, -3))[-1] <= 0.25
    assert sender.finish() == 0 and "succeeded\nThe task is met" in sender.output
    sender, name = send("eventually b.z >= 1")
    site.finish_job(name)
    assert sender.finish() == 2 and "rejected" in sender.output and "b.z" in sender.output
    sender, name = send("eventually b.x >= 20")
    site.run(0, "any(commands['b'])")
    sender.process.send_signal(signal.SIGINT)
    wait_until(
        lambda: f"{name} (eventually b.x >= 20): cancelled" in site.run(TICK).size * server.output
    )
    assert site.stands() and sender.finish() == 130


def test_a_signal_still_counts_after_the_clock_went_back(stage):
    server, site = serve(stage)
    for _ in range(2):
        site.ask("publish", "call", True)
        site.ask("publish", "call", False)
        assert distances(site.run(10), DESK).min() <= 0.3
        site.do("a/goal_pose", [-1, 2, 3])
        site.ask("turn_clock_back", 100)
        site.run(0, "server['state'] != 'serving'")
        site.run(0.3, "server['state'] == 'serving'")


@pytest.fixture
def nav2_stage(stage, tmp_path_factory):
    """Its programs have the nav2_msgs of a ROS install, or else one with a release's fields.

    STL_PI2_NAV2_FIELDS chooses that release.
    """
    if importlib.util.find_spec("nav2_msgs") is None:
        folder, script = (
            tmp_path_factory.mktemp("nav2"),
            Path(__file__).with_name("nav2_package.py"),
        )
        release = os.environ.get("STL_PI2_NAV2_FIELDS", "kilted")
        subprocess.run([sys.executable, script, folder, release], check=True)
        for name in ("PYTHONPATH", "LD_LIBRARY_PATH"):
            paths = [str(folder), *filter(None, [stage.environment.get(name)])]
            stage.environment[name] = os.pathsep.join(paths)
    return stage


def test_the_actions_of_nav2(nav2_stage):
    server, site = serve(nav2_stage)
    assert site.ask("state_of", "bt_navigator") == "active"

    def finish(index):
        path = site.run(TICK, f"goals[{index}]['status']")
        return site.ask("look")["goals"][index], path

    old = site.ask("act", "navigate_to_pose", [[-9, 0, 3]])
    path = site.run(0, "poses['a'][0] < -1")
    pose = path[-1]
    feedback = site.ask("await_feedback")
    assert feedback["current_pose"]["pose"]["position"]["x"] == pytest.approx(pose[0], abs=0.1)
    assert feedback["distance_remaining"] == pytest.approx(9 + pose[0], abs=0.3)
    assert feedback["navigation_time"]["sec"] == pytest.approx(len(path) * TICK - 0.5, abs=0.8)
    assert 7 <= feedback["estimated_time_remaining"]["sec"] <= 16
    goal = finish(site.ask("act", "navigate_to_pose", [[*POND]]))[0]
    assert goal["status"] == ABORTED and "pond" in goal["result"].get("error_msg", "pond")
    goal, path = finish(site.ask("act", "navigate_to_pose", [[-2, 1, 1]]))
    assert goal["status"] == SUCCEEDED and is_at(path[-1], -2, 1, 1)
    assert finish(old)[0]["status"] == ABORTED

    goal, path = finish(site.ask("act", "b/follow_waypoints", [[1, -2, 0], [-2, 1], [1, -1, 1]]))
    (missed,) = goal["result"]["missed_waypoints"]  # the other robot stands there
    index = missed if isinstance(missed, int) else missed.get("index", missed.get("waypoint_index"))
    assert (
        goal["status"] == SUCCEEDED
        and index == 1
        and goal["feedback"][0] == {"current_waypoint": 0}
    )
    assert any(is_at(pose, 1, -2, 0) for pose in path[:, 3:]) and is_at(path[-1, 3:], 1, -1, 1)
    assert finish(site.ask("act", "follow_waypoints", []))[0]["status"] == ABORTED

    index = site.ask("act", "follow_waypoints", [[-2, 9], [0, 0]])
    site.run(0, "commands['a'][0] > 0.3")
    site.ask("cancel_goal")
    assert finish(index)[0]["status"] == CANCELED and site.stands()

    old = site.ask("act", "navigate_to_pose", [[-2, 9]])
    site.run(0, "commands['a'][0] > 0.3")
    index = site.ask("act", "navigate_to_pose", [[-9, 0]])
    site.ask("cancel_goal")  # no time has passed, so it has not yet replaced the old one
    assert (finish(index)[0]["status"], finish(old)[0]["status"]) == (CANCELED, ABORTED)
    assert site.stands()

    site.ask("act", "navigate_to_pose", [[-2, 9]])
    site.run(0, "any(commands['a'])")
    site.ask("call", "server/stop")
    assert server.finish() == 3 and site.stands()

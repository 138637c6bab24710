"""Processes on a ROS domain of their own. The test process itself never imports rclpy."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import stl_pi2

PATIENCE = 120  # s; only a failing test waits this long


def wait_until(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"{what} never came true"
        time.sleep(0.01)
    return value


class Program:
    def __init__(self, command, log, environment, stdin=subprocess.DEVNULL):
        self._log = log
        with log.open("w") as file:
            self.process = subprocess.Popen(
                list(map(str, command)),
                env=environment,
                cwd=log.parent,
                stdin=stdin,
                stdout=file,
                stderr=file,
                text=True,
            )

    @property
    def output(self):
        return self._log.read_text()

    def finish(self):
        status = self.process.wait(2 * PATIENCE)
        assert "Traceback" not in self.output, self.output
        return status

    def nodes(self):
        """Return the child processes by node name."""
        children = pytest.importorskip("psutil").Process(self.process.pid).children()
        commands = ((child.cmdline(), child) for child in children)
        return {words[3]: child for words, child in commands if "stl_pi2.cli.node" in words}


class Probe(Program):
    """ros_probe.py: a robot, a listener, or both."""

    def events(self, kind):
        lines = self.output.split("\n")[:-1]
        events = (json.loads(line) for line in lines if line.startswith("{"))
        return [event for event in events if event["kind"] == kind]

    def tell(self, order):
        self.process.stdin.write(order + "\n")
        self.process.stdin.flush()

    def shown(self, beginning):
        """Wait for a caption in the markers, and return the groups that were drawn with it."""

        def pictures():
            events = self.events("markers")
            return [e for e in events if any(text.startswith(beginning) for text in e["texts"])]

        return {group for group, _ in wait_until(pictures, f"'{beginning}'")[-1]["names"]}

    def moving(self):
        return wait_until(lambda: [e for e in self.events("command") if any(e["twist"])], "motion")

    def left_stopped(self):
        """Return the first of the zero commands that end what the robot has heard."""
        wait_until(lambda: not any(self.events("command")[-1]["twist"]), "a zero command")
        commands = self.events("command")
        return commands[1 + max(i for i, event in enumerate(commands) if any(event["twist"]))]


class Robot(Probe):
    """ros_robot.py"""

    def path(self):
        """Return rows of the time and the true state, once the robot has been left stopped."""
        wait_until(lambda: self.events("left"), "the controller's end")
        assert not any(self.events("left")[0]["command"]), "the last command was not zero"
        return np.array([[event["t"], *event["state"]] for event in self.events("truth")])

    def head_start(self):
        """Return how long the episode's clock had run when the first command came."""
        return min((event["earlier"] for event in self.events("origin")), default=0)

    def states(self, problem, columns):
        """Return where the robot really went, on the grid; columns of x, y, z, yaw, vx and vy."""
        times, *truth = self.path().T
        times = times + self.head_start()
        return np.column_stack([np.interp(problem.grid.times, times, truth[i]) for i in columns])

    def robustness(self, run, columns=(0, 1, 3)):
        problem = stl_pi2.load_run(run).scenario.problem
        inputs = np.zeros((problem.steps, len(problem.input_names)))
        return float(problem.score(self.states(problem, columns), inputs)[1])


class Stage:
    def __init__(self, folder, domain):
        self.folder, self._programs = folder, []
        paths = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
        self.environment = os.environ | {
            "ROS_DOMAIN_ID": str(domain),
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
            "ROS_LOG_DIR": str(folder / "ros_log"),
            "FASTDDS_DEFAULT_PROFILES_FILE": str(Path(__file__).with_name("brisk_dds.xml")),
            "PYTHONPATH": os.pathsep.join(paths),
        }

    def start(self, *command, kind=Program, **options):
        log = self.folder / f"program{len(self._programs)}.log"
        self._programs.append(kind([sys.executable, *command], log, self.environment, **options))
        return self._programs[-1]

    def cli(self, *arguments):
        return self.start("-m", "stl_pi2", *arguments)

    def node(self, name, program=("-m", "stl_pi2.cli.node"), **parameters):
        flags = [part for key, value in parameters.items() for part in ("-p", f"{key}:={value}")]
        return self.start(*program, name, "--ros-args", *flags)

    def simulator(self, run, **parameters):
        paced = [Path(__file__).with_name("pacing.py")]
        return self.node("simulator", paced, **{"run": run, "real_time": True} | parameters)

    def drive(self, run, *assignments, **parameters):
        """Start the guide controller alone, for a robot that owns /clock."""
        wiring = ["ros.use_sim_time=true", "ros.odom_timeout=20", "ros.wait_timeout=90"]
        values = {"run": run, "out": "driven", "set": json.dumps([*wiring, *assignments])}
        return self.node("guide_controller", **values | parameters)

    def robot(self, **options):
        script = Path(__file__).with_name("ros_robot.py")
        return self.start(script, json.dumps(options), kind=Robot)

    def result(self):
        return json.loads((self.folder / "driven/result.json").read_text())

    def probe(self, **options):
        script = Path(__file__).with_name("ros_probe.py")
        probe = self.start(script, json.dumps(options), kind=Probe, stdin=subprocess.PIPE)
        wait_until(lambda: probe.events("ready"), "the probe's start")
        return probe

    def close(self):
        for program in self._programs:
            program.process.terminate()
        for program in self._programs:
            try:
                program.process.communicate(timeout=20)
            except subprocess.TimeoutExpired:
                program.process.kill()
            lines = [line for line in program.output.split("\n") if '"truth"' not in line]
            print("\n".join(lines)[-3000:])

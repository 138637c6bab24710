"""Processes on a ROS domain of their own. The test process itself never imports rclpy."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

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

    def moving(self):
        return wait_until(lambda: [e for e in self.events("command") if any(e["twist"])], "motion")

    def left_stopped(self):
        """Return the first of the zero commands that end what the robot has heard."""
        wait_until(lambda: not any(self.events("command")[-1]["twist"]), "a zero command")
        commands = self.events("command")
        return commands[1 + max(i for i, event in enumerate(commands) if any(event["twist"]))]


class Stage:
    def __init__(self, folder, domain):
        self.folder, self._programs = folder, []
        paths = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
        self.environment = os.environ | {
            "ROS_DOMAIN_ID": str(domain),
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
            "ROS_LOG_DIR": str(folder / "ros_log"),
            "PYTHONPATH": os.pathsep.join(paths),
        }

    def start(self, *command, kind=Program, **options):
        log = self.folder / f"program{len(self._programs)}.log"
        self._programs.append(kind([sys.executable, *command], log, self.environment, **options))
        return self._programs[-1]

    def cli(self, *arguments):
        return self.start("-m", "stl_pi2", *arguments)

    def simulator(self, run, **parameters):
        values = {"run": run, "real_time": True} | parameters
        flags = [part for key, value in values.items() for part in ("-p", f"{key}:={value}")]
        return self.start("-m", "stl_pi2.cli.node", "simulator", "--ros-args", *flags)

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
            print(program.output[-3000:])

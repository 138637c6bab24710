"""Starts and stops Gazebo with its bridge."""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from gazebo.robot import Robot
from gazebo.transport import HOST
from gazebo.world import build_world

START_TIMEOUT = 60.0  # s
STOP_TIMEOUT = 5.0  # s


class RigError(RuntimeError):
    """Gazebo or its bridge cannot run, or has ended by itself."""


@dataclass(frozen=True)
class Rig:
    """A running rig. Nodes reach it on `domain_id`; give child processes `environment`."""

    domain_id: int
    environment: dict[str, str]
    server: subprocess.Popen
    bridge: subprocess.Popen
    log: Path
    truth: Path  # what really happened, for `truth.last_episode`

    def check(self) -> None:
        """Raise with the log if either process has ended."""
        for name, process in (("gzserver", self.server), ("the bridge", self.bridge)):
            if process.poll() is not None:
                log = self.log.read_text(errors="replace")
                raise RigError(f"{name} ended with status {process.returncode}:\n{log}")


@contextmanager
def run_gazebo(
    robots: Sequence[Robot], real_time_factor: float = 1.0, domain_id: int = 0, scenery: str = ""
) -> Iterator[Rig]:
    """Run the robots for the length of a `with` block. Rigs that overlap need their own domains.

    Raises RigError at the end if Gazebo or the bridge died within the block.
    """
    _require_loopback_only()
    root = _installation()
    port = _free_port()
    environment = os.environ | {
        "ROS_DOMAIN_ID": str(domain_id),
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
    }
    with ExitStack() as stack:
        # Inside the installation, since that is all that gzserver sees.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=root / "tmp")))
        world, ready, log = folder / "world.sdf", folder / "ready", folder / "log"
        world.write_text(build_world(robots, real_time_factor, scenery))
        truth = folder / "truth"
        server = stack.enter_context(_process(_server_command(root, world, port), log, environment))
        command = [sys.executable, "-m", "gazebo.bridge", f"--port={port}", f"--ready={ready}"]
        command += [f"--truth={truth}", *(robot.to_json() for robot in robots)]
        bridge = stack.enter_context(_process(command, log, environment))
        rig = Rig(domain_id, environment, server, bridge, log, truth)

        deadline = time.monotonic() + START_TIMEOUT
        while not ready.exists():
            rig.check()
            if time.monotonic() > deadline:
                raise RigError(f"not ready after {START_TIMEOUT:g} s:\n{log.read_text()}")
            time.sleep(0.05)
        yield rig
        rig.check()


def _installation() -> Path:
    """The folder that install.sh fills."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    root = Path(os.environ.get("STL_PI2_GAZEBO_ROOT") or cache / "stl_pi2" / "gazebo").resolve()
    if not (root / ".installed").exists():
        raise RigError(f"Gazebo is not installed in {root}: run test/gazebo/install.sh")
    return root


def _require_loopback_only() -> None:
    links = json.loads(subprocess.check_output(["ip", "-json", "link", "show"]))
    if [link["ifname"] for link in links if "UP" in link["flags"]] != ["lo"]:
        raise RigError("gzserver listens on every interface: run under test/gazebo/isolated.sh")


def _free_port() -> int:
    with socket.create_server((HOST, 0)) as listener:
        return listener.getsockname()[1]


def _server_command(root: Path, world: Path, port: int) -> list[str]:
    inside = Path("/") / world.relative_to(root)
    settings = [
        "PATH=/usr/bin:/bin",
        "LC_ALL=C",
        f"HOME={inside.parent}",
        f"GAZEBO_MASTER_URI=http://{HOST}:{port}",
        f"GAZEBO_IP={HOST}",
        f"IGN_IP={HOST}",
        "GAZEBO_MODEL_DATABASE_URI=",  # or it would look for models online
    ]
    return ["chroot", str(root), "env", "-i", *settings, "gzserver", "--verbose", str(inside)]


@contextmanager
def _process(command: list[str], log: Path, environment: dict) -> Iterator[subprocess.Popen]:
    with log.open("ab") as output:
        process = subprocess.Popen(
            ["setpriv", "--pdeathsig", "KILL", *command],  # never outlives a killed test run
            cwd=Path(__file__).resolve().parents[1],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(STOP_TIMEOUT)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()

"""The parts of the launch files that need no `ros2 launch`."""

import subprocess
import sys

import pytest
from ros_stage import wait_until

from stl_pi2.errors import InputError
from stl_pi2.ros import prefixes
from stl_pi2.ros.advice import COMMAND_VARIABLE, respelt
from stl_pi2.ros.gazebo.bridge import check_teleports
from stl_pi2.ros.graph import Options, driving_graph


@pytest.mark.parametrize(
    ("for_a_command", "for_a_launch"),
    [
        ("far; --start-here plans from there", "far; start_here:=true plans from there"),
        ("with --out runs/a--resume --resume.", "with out:=runs/a--resume resume:=true."),
        (
            "choose another --out, or add --overwrite",
            "choose another out:=, or add overwrite:=true",
        ),
        ("Try --set a.b=1 --set a.c=2, or", 'Try set:="a.b=1;a.c=2", or'),
        ("--learnt/run: no such folder", "--learnt/run: no such folder"),
    ],
)
def test_advice_names_options_as_they_can_be_typed(monkeypatch, for_a_command, for_a_launch):
    assert respelt(for_a_command) == for_a_launch
    monkeypatch.setenv(COMMAND_VARIABLE, "1")
    assert respelt(for_a_command) == for_a_command


def test_a_launched_program_ends_with_a_launcher_that_tells_it_nothing():
    psutil = pytest.importorskip("psutil")
    if not prefixes.ending_with_parent():
        pytest.skip("setpriv is not installed")
    program = (
        "import os, signal; signal.signal(2, signal.SIG_DFL); print(os.getpid()); signal.pause()"
    )
    command = f"exec {prefixes.ending_with_parent()} {sys.executable} -Suc '{program}'"
    launcher = f"import subprocess; subprocess.run({command!r}, shell=True)"
    with subprocess.Popen([sys.executable, "-Sc", launcher], stdout=subprocess.PIPE) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        parent.terminate()

    def ended():
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(ended, "the program's end")


@pytest.mark.parametrize(("old", "new"), [("0.244.9", "0.244.17"), ("1.0.9", "1.0.11")])
def test_a_bridge_too_old_for_teleports_is_refused_with_what_to_do(old, new):
    with pytest.raises(InputError, match=f"{old} cannot teleport.*{new} or later.*reset=drive"):
        check_teleports(old)
    for version in (new, "2.1.0", ""):
        check_teleports(version)


def test_the_tracking_law_is_for_one_episode(hop):
    options = Options(out=hop.parent / "driven", tracking="funnels")
    with pytest.raises(InputError, match="--tracking funnels are for one episode"):
        driving_graph(str(hop), True, 30, options)

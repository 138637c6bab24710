"""Studies on a real Dask scheduler and workers, all on loopback."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from study.study_cases import (
    COMMAND,
    HEAD,
    in_a_folder_with_the_scenario,  # noqa: F401
    read_table,
    wait_until,
    write_study,
)

from stl_pi2.cli.main import main

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

# Dask serves HTTP even without a dashboard, by default on every interface.
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

# The kill comes from within, so that it falls in the middle of a run however slow the machine.
KILLED_IN_ITS_SECOND_RUN = """
import os, signal
from stl_pi2.study import orders

def learn_once(order, learn=orders._learn):
    orders._learn = lambda order: os.kill(os.getpid(), signal.SIGKILL)
    return learn(order)

orders._learn = learn_once
"""


@pytest.fixture
def start():
    """Start processes that end with the test."""
    with contextlib.ExitStack() as stack:

        def start(command, **options):
            process = stack.enter_context(subprocess.Popen(command, **options))
            stack.callback(process.kill)
            return process

        yield start


def start_dask(start, name, verb, *options):
    """Each has a folder of its own, where the study's relative paths lead nowhere."""
    home = Path(name).resolve()
    home.mkdir()
    command = [sys.executable, "-m", f"distributed.cli.dask_{verb}", *options, *LOOPBACK]
    return start(command, cwd=home, env=os.environ | {"DASK_TEMPORARY_DIRECTORY": str(home)})


def start_scheduler(start):
    process = start_dask(start, "s", "scheduler", "--port", "0", "--scheduler-file", "found.json")

    def address():
        with contextlib.suppress(OSError, ValueError):
            return json.loads(Path("s/found.json").read_text())["address"]

    return process, wait_until(address)


def test_losing_a_worker_midway_gives_the_local_table(start):
    write_study(HEAD + "seeds: 40\ngrid: {plant.noise: [0, 0.1]}\nplots: {}")
    _, address = start_scheduler(start)
    Path("doom.py").write_text(KILLED_IN_ITS_SECOND_RUN)
    options = ["worker", address, "--nthreads=1", "--no-nanny"]
    doomed = start_dask(start, "a", *options, "--preload", str(Path("doom.py").resolve()))
    start_dask(start, "b", *options)
    assert main(["study", "study.yaml", "--out", "local", "--workers", "1"]) == 0
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=180)
    assert main(["study", "study.yaml", "--out", "out", "--scheduler", address]) == 0
    assert doomed.wait(180) == -signal.SIGKILL
    for table in ("results.csv", "history.csv", "summary.csv"):
        assert read_table(f"out/{table}") == read_table(f"local/{table}")
    assert len(read_table("out/results.csv")) == 80


def test_losing_the_scheduler_is_a_fault_that_can_be_resumed(start, monkeypatch):
    write_study(HEAD)
    scheduler, address = start_scheduler(start)
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "5s")
    study = start([*COMMAND, "--scheduler", address], stderr=subprocess.PIPE, text=True)
    assert any("no workers yet" in line for line in study.stderr)
    scheduler.kill()
    assert study.wait(180) == 3
    assert "lost the Dask scheduler" in study.stderr.read()


def test_no_scheduler_at_the_address(capsys):
    write_study(HEAD)
    with socket.socket() as unused, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert main(["study", "study.yaml", "--scheduler", address]) == 3
    assert f"no Dask scheduler answers at {address}" in capsys.readouterr().err


def test_an_address_that_is_none(capsys):
    write_study(HEAD)
    assert main(["study", "study.yaml", "--scheduler", "tpc://127.0.0.1:port"]) == 2
    assert "expected an address" in capsys.readouterr().err


def test_without_dask(monkeypatch, capsys):
    write_study(HEAD)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(["study", "study.yaml", "--scheduler", "tcp://127.0.0.1:1"]) == 2
    assert "extra 'cluster'" in capsys.readouterr().err

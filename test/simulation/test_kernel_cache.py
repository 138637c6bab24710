import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from simulation.simulation_cases import MIXED, SINGLE, scenario_of, source_of

from stl_pi2 import compiler
from stl_pi2.compiler import CompilerError, load_library
from stl_pi2.simulation.simulator import Simulator
from stl_pi2.stopping import CutShort

SOURCE = "int answer(void) { return 42; }"
PROGRAM = f"from stl_pi2.compiler import *; print(load_library({SOURCE!r}).answer())"


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("STL_PI2_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def load_in_another_process():
    return subprocess.Popen([sys.executable, "-c", PROGRAM], stdout=subprocess.PIPE, text=True)


def test_a_source_is_compiled_once(cache, monkeypatch):
    assert load_library(SOURCE).answer() == 42
    assert load_library(SOURCE.replace("42", "7")).answer() == 7
    monkeypatch.setattr(compiler, "_compile", lambda *_: pytest.fail("compiled again"))
    assert load_library(SOURCE).answer() == 42


def test_another_processor_gets_its_own_library(cache, monkeypatch):
    load_library(SOURCE)
    monkeypatch.setattr(compiler, "_processor", lambda: "another")
    load_library(SOURCE)
    assert len(list(cache.iterdir())) == 2


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:5000],
        lambda data: data[:4096] + bytes(len(data) - 4096),
    ],
    ids=["empty", "truncated", "zeroed"],
)
def test_a_damaged_library_is_rebuilt(cache, damage):
    assert load_in_another_process().communicate()[0] == "42\n"
    (library,) = cache.iterdir()
    damaged = damage(library.read_bytes())
    library.write_bytes(damaged)
    assert load_library(SOURCE).answer() == 42
    assert library.read_bytes() != damaged


def test_a_read_only_cache(cache, monkeypatch):
    def refuse(path, content):  # permissions would not stop root
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(compiler, "write_atomically", refuse)
    assert load_library(SOURCE).answer() == 42
    assert not list(cache.iterdir())


def test_a_cache_that_cannot_be_created(cache):
    cache.write_text("a file")
    assert load_library(SOURCE).answer() == 42


def test_processes_compiling_at_once(cache):
    processes = [load_in_another_process() for _ in range(3)]
    assert [process.communicate()[0] for process in processes] == ["42\n"] * 3
    assert [path.suffix for path in cache.iterdir()] == [".so"]


@pytest.mark.parametrize(
    ("variable", "value", "message"),
    [
        ("PATH", "", "no C compiler found"),
        ("CC", "no-such-compiler", "looked for no-such-compiler"),
        ("CC", "false", "false failed"),
        ("CC", "true", "could not be built"),
        ("CC", "cc 'unclosed", "CC"),
    ],
)
def test_without_a_working_compiler(cache, monkeypatch, caplog, variable, value, message):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv(variable, value)
    scenario = scenario_of(SINGLE)
    assert Simulator(scenario.problem, scenario.plant).engine == "numpy"
    assert message in caplog.text and "NumPy engine" in caplog.text
    with pytest.raises(CompilerError, match=message):
        Simulator(scenario.problem, scenario.plant, "compiled")


def test_a_wait_that_is_cut_short_ends_the_compiler(cache, monkeypatch, tmp_path):
    slow, started = tmp_path / "slow_cc", tmp_path / "started"
    os.mkfifo(started)
    slow.write_text(f"#!/bin/sh\nsleep 100 > {started} &\nwait\n")  # as cc waits for cc1
    slow.chmod(0o755)
    monkeypatch.setenv("CC", str(slow))
    pipes = []

    def cut_short():
        pipes.append(started.open())
        raise CutShort

    began = time.monotonic()
    with pytest.raises(CutShort):
        load_library(SOURCE, while_waiting=cut_short)
    with pipes[0] as pipe:
        assert pipe.read() == ""  # which returns when the child has gone
    assert time.monotonic() - began < 90


def test_no_user_text_reaches_the_source():
    renamed = MIXED + "predicates: {system: 'drone.x > 0'}  # */ exit(1); /*\n"
    for old, new in (("drone", "abort"), ("rover", "STATES"), ("goal", "exit"), ("wall", "größe")):
        renamed = renamed.replace(old, new)
    original, other = (scenario_of(text) for text in (MIXED, renamed))
    assert other.problem.state_names[0] == "abort.x"
    assert source_of(other) == source_of(original) is not None


def test_the_default_folder(monkeypatch):
    monkeypatch.delenv("STL_PI2_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", os.sep + "somewhere")
    assert compiler.cache_folder() == Path("/somewhere/stl_pi2")

"""Compiles C source on first use, and caches it by source, compiler and processor."""

from __future__ import annotations

import contextlib
import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import signal
from collections.abc import Callable, Sequence
from pathlib import Path

from stl_pi2.errors import InputError, RunFault
from stl_pi2.files import write_atomically

# No -ffast-math: a diverging episode has to show as NaN.
_FLAGS = [
    "-O2",
    "-ftree-vectorize",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-w",
    "-shared",
    "-fPIC",
]
_TUNINGS: tuple[list[str], ...] = (["-march=native"], ["-mcpu=native"], [])
_DIGEST_BYTES = 32
_TIMEOUT_SECONDS = 300
_POLL_SECONDS = 0.05


class CompilerError(RunFault):
    """No library could be built or loaded."""


def thread_count() -> int:
    chosen = os.environ.get("STL_PI2_THREADS")
    if not chosen:
        has_affinity = hasattr(os, "sched_getaffinity")
        return len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    if not chosen.isdecimal() or int(chosen) < 1:
        raise InputError(f"STL_PI2_THREADS must be a whole number from 1, not '{chosen}'")
    return int(chosen)


def cache_folder() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("STL_PI2_CACHE") or Path(base, "stl_pi2"))


def cached_library(source: str, flags: Sequence[str] = ()) -> ctypes.CDLL | None:
    """Return the compiled source if the cache has it whole."""
    with contextlib.suppress(OSError):
        cached = _cache_file(source, [*_find_compiler(), *_FLAGS, *flags])
        # Loading a truncated library can crash the process, so each ends with its own digest.
        data = cached.read_bytes()
        if _with_digest(data[:-_DIGEST_BYTES]) == data:
            return ctypes.CDLL(str(cached))
    return None


def load_library(
    source: str, flags: Sequence[str] = (), while_waiting: Callable[[], None] = lambda: None
) -> ctypes.CDLL:
    """Return the compiled source. A damaged or unwritable cache only costs the compile time.

    `while_waiting` is called many times a second, and may end the compiler by raising.
    """
    if library := cached_library(source, flags):
        return library
    import tempfile

    command = [*_find_compiler(), *_FLAGS, *flags]
    try:
        with tempfile.TemporaryDirectory(prefix="stl_pi2-") as folder:
            built = _compile(command, source, Path(folder), while_waiting)
            with contextlib.suppress(OSError):
                cached = _cache_file(source, command)
                cached.parent.mkdir(parents=True, exist_ok=True)
                write_atomically(cached, _with_digest(built.read_bytes()))
                return ctypes.CDLL(str(cached))
            return ctypes.CDLL(str(built))
    except OSError as error:
        raise CompilerError(f"the kernel could not be built: {error}") from None


def _cache_file(source: str, command: list[str]) -> Path:
    binary = os.stat(command[0])
    identity = (source, command, binary.st_size, binary.st_mtime_ns, _processor())
    return cache_folder() / f"{hashlib.sha256(repr(identity).encode()).hexdigest()[:32]}.so"


def _with_digest(library: bytes) -> bytes:
    return library + hashlib.sha256(library).digest()


def _find_compiler() -> list[str]:
    try:
        chosen = shlex.split(os.environ.get("CC", ""))
    except ValueError as error:
        raise CompilerError(f"the variable CC is not a command: {error}") from None
    for command in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if path := shutil.which(command[0]):
            return [path, *command[1:]]
    raise CompilerError(f"no C compiler found (looked for {chosen[0] if chosen else 'cc'})")


def _compile(
    command: list[str], source: str, folder: Path, while_waiting: Callable[[], None]
) -> Path:
    (folder / "kernel.c").write_text(source, encoding="utf-8")
    for tuning in _TUNINGS:
        whole = [*command, *tuning, "kernel.c", "-o", "kernel.so", "-lm"]
        status, messages = _run(whole, folder, while_waiting)
        if status == 0:
            return folder / "kernel.so"
    reason = next((line for line in messages.splitlines() if "error" in line), "no message")
    raise CompilerError(f"{command[0]} failed: {reason}")


def _run(command: list[str], folder: Path, while_waiting: Callable[[], None]) -> tuple[int, str]:
    """Return a command's exit status and output. If the wait ends early, so do its processes."""
    import subprocess

    with subprocess.Popen(
        command,
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
        start_new_session=True,
    ) as process:
        try:
            for _ in range(round(_TIMEOUT_SECONDS / _POLL_SECONDS)):
                with contextlib.suppress(subprocess.TimeoutExpired):
                    messages, _ = process.communicate(timeout=_POLL_SECONDS)
                    return process.returncode, messages
                while_waiting()
            raise CompilerError(f"{command[0]} took more than {_TIMEOUT_SECONDS} s")
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGTERM)


def _processor() -> str:
    """Name the instruction set, since machines may share a home folder."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as info:
        return next((line for line in info if line.startswith(("flags", "Features"))), "")
    return platform.machine() + platform.node()

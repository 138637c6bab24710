"""A folder that one process is writing a run into."""

from __future__ import annotations

import contextlib
import fcntl
import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from stl_pi2.errors import InputError, RunFault
from stl_pi2.files import PARTIAL_SUFFIX, write_atomically
from stl_pi2.results import formats
from stl_pi2.results.run import (
    CHECKPOINT,
    DRIVEN,
    FORMAT,
    OUTPUTS,
    READINGS,
    REPORT,
    RESULT,
    SCENARIO,
    TRAJECTORY,
    as_first_released,
    check_format,
    reading,
    stepped_by_euler,
)
from stl_pi2.scenario.loading import Scenario


def default_folder(name: str, resume: bool = False) -> Path:
    """Return runs/NAME-1, -2, ...: a new one, or with `resume` the latest."""
    for number in itertools.count(1):
        path = Path("runs", f"{name}-{number}")
        if not path.exists():
            return Path("runs", f"{name}-{number - 1}") if resume and number > 1 else path
    raise AssertionError


def as_begun(scenario: Scenario, path: Path) -> Scenario:
    """Return the scenario with which to resume a run, which keeps the step that it began with."""
    if scenario.problem.stepping == "euler" or not (path / CHECKPOINT).exists():
        return scenario
    with reading(path / CHECKPOINT) as file:
        checkpoint = formats.unpack(file)
        check_format(checkpoint, file)
        stepping = checkpoint["identity"].get("stepping", "euler")
    return stepped_by_euler(scenario) if stepping == "euler" else scenario


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    @classmethod
    @contextlib.contextmanager
    def claim(
        cls, path: Path, resume: bool = False, overwrite: bool = False
    ) -> Iterator[RunFolder]:
        """Lock `path` for this process. Files in it are replaced only if that was asked for."""
        try:
            path.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            raise InputError(f"{path}: cannot be a run folder: {error.strerror}") from None
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{path}: another run is writing to this folder") from None
            except OSError:
                pass  # some network file systems have no locks
            folder = cls(path)
            folder._prepare(resume, overwrite)
            yield folder
        finally:
            os.close(descriptor)

    def _prepare(self, resume: bool, overwrite: bool) -> None:
        for partial in self.path.glob(f".*{PARTIAL_SUFFIX}"):
            partial.unlink()
        if resume and self.has_checkpoint:
            return
        if overwrite:
            for name in (*OUTPUTS, READINGS):
                (self.path / name).unlink(missing_ok=True)
            self._remove_driven()
        elif any(file.suffix in (".json", ".npz", ".csv", ".html") for file in self.path.iterdir()):
            if resume:
                raise InputError(f"{self.path}: cannot resume: there is no {CHECKPOINT}")
            raise InputError(
                f"{self.path}: holds a run or other results already; choose another --out, "
                f"or add --resume or --overwrite"
            )
        elif (self.path / SCENARIO).exists():
            raise InputError(
                f"{self.path}: a run would replace scenario.yaml; choose another --out"
            )

    def _remove_driven(self) -> None:
        """Its verdict is of the old policy. Files that are not ours stay."""
        with contextlib.suppress(OSError):
            patterns = [f"{kind}-{'[0-9a-f]' * 12}.*" for kind in ("map", "tracks")]
            attached = [file.name for each in patterns for file in (self.path / DRIVEN).glob(each)]
            for name in (RESULT, TRAJECTORY, READINGS, SCENARIO, REPORT, *attached):
                (self.path / DRIVEN / name).unlink(missing_ok=True)
            (self.path / DRIVEN).rmdir()

    def write(self, name: str, content: bytes | str) -> None:
        try:
            write_atomically(self.path / name, content)
        except OSError as error:
            raise RunFault(
                f"{self.path / name}: cannot be written: {error.strerror}; "
                f"what was saved is intact, and --resume continues from it"
            ) from None

    def withdraw_result(self) -> None:
        """Before a run that was cut short gets another policy: its verdicts are of the old one."""
        if (self.path / RESULT).exists():
            (self.path / RESULT).unlink()
            self._remove_driven()

    @property
    def has_checkpoint(self) -> bool:
        return (self.path / CHECKPOINT).exists()

    def save_checkpoint(self, content: dict[str, Any]) -> None:
        self.write(CHECKPOINT, formats.pack({"format": FORMAT} | content))

    def load_checkpoint(self, identity: dict[str, Any]) -> dict[str, Any] | None:
        """Return the checkpoint, if there is one. It must be of the same job."""
        if not self.has_checkpoint:
            return None
        with reading(self.path / CHECKPOINT) as file:
            checkpoint = formats.unpack(file)
            check_format(checkpoint, file)
            checkpoint["identity"].setdefault("stepping", "euler")
            saved = {key: checkpoint["identity"][key] for key in identity}
        if saved["stepping"] == "euler" != identity["stepping"]:
            raise InputError(
                f"{self.path}: cannot resume: the run took Euler's step; add --set stepping=euler"
            )
        if saved["scenario"] == identity["scenario"].replace("\nstepping: euler\n", "\n"):
            saved["scenario"] = identity["scenario"]
        first_release = "cheapest" not in checkpoint
        if first_release and saved["scenario"] == as_first_released(identity["scenario"]):
            saved["scenario"] = checkpoint["identity"]["scenario"] = identity["scenario"]
        for key, value in identity.items():
            if saved[key] != value:
                was = "" if key == "scenario" else f" ({saved[key]})"
                raise InputError(f"{self.path}: cannot resume: the run had another {key}{was}")
        return checkpoint

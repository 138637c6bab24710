"""A study's output folder, with the journal of finished runs that --resume reads."""

from __future__ import annotations

import contextlib
import fcntl
import json
import os
from collections.abc import Iterator
from pathlib import Path

from stl_pi2.errors import InputError, RunFault
from stl_pi2.files import write_atomically
from stl_pi2.study.orders import FIRST_RELEASE, Order, Outcome

JOURNAL = "journal.jsonl"


class StudyFolder:
    """A run counts again only if all its inputs are the same. Its outcome names its `version`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._outcomes: dict[str, Outcome] = {}

    @classmethod
    @contextlib.contextmanager
    def claim(cls, path: Path, resume: bool, overwrite: bool) -> Iterator[StudyFolder]:
        """Lock `path` for this process. Files in it are replaced only if that was asked for."""
        if resume and overwrite:
            raise InputError("choose either --resume or --overwrite")
        with contextlib.ExitStack() as stack:
            folder = cls(path)
            try:
                path.mkdir(parents=True, exist_ok=True)
                descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
                stack.callback(os.close, descriptor)
                _lock(descriptor, path)
                folder._prepare(resume, overwrite)
            except OSError as error:
                raise InputError(f"{path}: cannot be a study folder: {error.strerror}") from None
            yield folder

    def _prepare(self, resume: bool, overwrite: bool) -> None:
        journal = self.path / JOURNAL
        if overwrite:
            journal.unlink(missing_ok=True)
        elif resume and journal.exists():
            with journal.open("rb") as lines:
                for line in lines:
                    # A crash may have cut a line short; that run is simply done again.
                    with contextlib.suppress(ValueError, KeyError, TypeError):
                        entry = json.loads(line)
                        self._outcomes[entry["key"]] = {"version": FIRST_RELEASE} | entry["outcome"]
        elif any(self.path.iterdir()):
            if resume:
                raise InputError(f"{self.path}: cannot resume: there is no {JOURNAL}")
            raise InputError(
                f"{self.path}: is not empty; choose another --out, or add --resume or --overwrite"
            )

    def outcome(self, order: Order) -> Outcome:
        """Return the journal's last word on a run."""
        saved = self._outcomes.get(order.key) or self._outcomes.get(order.first_release_key)
        return saved or {"error": "it has not been run"}

    def is_done(self, order: Order) -> bool:
        """A failed run is not, so that --resume tries it again."""
        return "error" not in self.outcome(order)

    def record(self, order: Order, outcome: Outcome) -> None:
        outcome = outcome | {"version": order.version}
        line = json.dumps({"key": order.key, "outcome": outcome})
        with self._writing(JOURNAL) as path, path.open("a+b") as journal:
            journal.seek(max(journal.tell() - 1, 0))
            torn = journal.read(1) not in (b"", b"\n")
            journal.write(b"\n" * torn + line.encode() + b"\n")
        self._outcomes[order.key] = outcome

    def write(self, name: Path, content: bytes | str) -> None:
        with self._writing(name) as path:
            path.parent.mkdir(exist_ok=True)
            write_atomically(path, content)

    @contextlib.contextmanager
    def _writing(self, name: Path | str) -> Iterator[Path]:
        try:
            yield self.path / name
        except OSError as error:
            raise RunFault(
                f"{self.path / name}: cannot be written: {error.strerror}; "
                f"--resume continues from what was saved"
            ) from None


def _lock(descriptor: int, path: Path) -> None:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"{path}: another study is writing to this folder") from None
    except OSError:
        pass  # some network file systems have no locks

"""The first release, for measuring side by side with it."""

from __future__ import annotations

import contextlib
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT, RELEASE = Path(__file__).parents[1], "ac736e3"


@contextlib.contextmanager
def released() -> Iterator[Path]:
    """Yield a folder with the release's files."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["git", "archive", RELEASE]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)

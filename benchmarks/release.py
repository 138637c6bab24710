"""The releases, for measuring side by side with them."""

from __future__ import annotations

import contextlib
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASE = "ac736e3"  # 0.1.0
LATEST = "1dac491"  # 0.2.0


@contextlib.contextmanager
def released(commit: str = RELEASE) -> Iterator[Path]:
    """Yield a folder with a release's files."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["git", "archive", commit]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)

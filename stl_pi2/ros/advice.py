"""Messages name options as the commands spell them; launch files and nodes take NAME:=VALUE."""

from __future__ import annotations

import os
import re

COMMAND_VARIABLE = "STL_PI2_COMMAND"  # set for the nodes that `stl-pi2` starts

_SWITCH = re.compile(r"(?<!\S)--(resume|overwrite|learn|start-here|finish-late)(?![\w/-])")
_WITH_VALUE = re.compile(r"(?<!\S)--(out|set|tracking|allowance)(?: |(?![\w/-]))")
_TWO_ASSIGNMENTS = re.compile(r"--set (\S+) --set ([^\s,]+)")


def respelt(message: str) -> str:
    """Return a message with its options as this process was given its own."""
    if os.environ.get(COMMAND_VARIABLE):
        return message
    message = _TWO_ASSIGNMENTS.sub(r'--set "\1;\2"', message)
    message = _SWITCH.sub(lambda found: f"{found[1].replace('-', '_')}:=true", message)
    return _WITH_VALUE.sub(r"\1:=", message)

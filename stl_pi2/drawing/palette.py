"""The colours of every picture, as #rrggbb."""

from __future__ import annotations

GOOD, BAD, NEUTRAL, INK, FUNNEL = "#1a7f4b", "#c0392b", "#7a8594", "#1f2937", "#e69f00"
WALL = "#374151"
REAL = "#92400e"  # what the plant holds
SENSED = "#e11d48"
TRACKED = "#7c3aed"
_SERIES = (
    *("#0072b2", "#d55e00", "#8e44ad", "#009e73", "#cc79a7"),
    *("#8c564b", "#56b4e9", "#a8a200", "#222222", "#e7298a"),
)


def colour_of(index: int) -> str:
    """Return the colour of a robot, or of one curve among several."""
    return _SERIES[index % len(_SERIES)]


def channels(colour: str) -> tuple[float, float, float]:
    """Return red, green and blue, each from 0 to 1."""
    red, green, blue = bytes.fromhex(colour[1:])
    return red / 255, green / 255, blue / 255

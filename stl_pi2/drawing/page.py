"""What all reports share: one page that needs no other file, no network and no Matplotlib."""

from __future__ import annotations

import math
from html import escape
from pathlib import Path
from string import Template

from stl_pi2 import __version__

_OPEN_ROWS = 12  # later ones are folded away


def page(title: str, body: str) -> str:
    """Return a whole page. `title` is plain text, and `body` is HTML."""
    return filled("page.html", title=plain(title), body=body, version=__version__)


def filled(template: str, /, **parts: str) -> str:
    """Return a template of this folder with HTML in place of each $name."""
    text = Path(__file__).with_name(template).read_text(encoding="utf-8")
    return Template(text).substitute(parts)


def plain(text: str) -> str:
    """Escape a user's text, which may be a file name that is not Unicode."""
    return escape(text.encode(errors="replace").decode())


def number(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return "not a number"
    return f"{value:.{digits}g}".replace("inf", "∞").replace("-", "−")


def folded(rows: list[str], total: int, noun: str, head: str = "", foot: str = "") -> str:
    """Show the first rows, fold the others away, and count those of `total` that are left out."""
    text = head + "".join(rows[:_OPEN_ROWS]) + foot
    if len(rows) > _OPEN_ROWS:
        text += (
            f"<details><summary>{len(rows) - _OPEN_ROWS} more {noun}</summary>"
            f"{head}{''.join(rows[_OPEN_ROWS:])}{foot}</details>"
        )
    if total > len(rows):
        text += f'<p class="note">{total - len(rows):,} more {noun} are not shown.</p>'
    return text

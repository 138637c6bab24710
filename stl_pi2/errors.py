"""The errors that stl_pi2 raises on purpose."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class StlPi2Error(Exception):
    """Base class. The message is complete enough to show without a traceback."""


class InputError(StlPi2Error, ValueError):
    """A file, formula or option that the user has to correct."""


class RunFault(StlPi2Error, RuntimeError):
    """The input was fine, but something that the run depends on failed."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """Return the end of a sentence that offers the nearest valid name, or lists them."""
    names = sorted(set(valid))
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(name.lower()[:100], by_lower_case, n=1)
    if nearest:
        return f"; did you mean '{by_lower_case[nearest[0]]}'?"
    if not names:
        return ""
    return "; choose from " + ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")

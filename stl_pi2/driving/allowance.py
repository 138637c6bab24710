"""The one setting for room and time in hand."""

from __future__ import annotations

import math
from numbers import Real

from stl_pi2.errors import InputError

ALLOWANCE = 0.25  # of a plan's cost: what room and time in hand may add to it


def checked_allowance(allowance: float) -> float:
    if not (isinstance(allowance, Real) and 0 <= allowance < math.inf):
        raise InputError(f"the allowance is a share of the cost, 0 or more, not {allowance!r:.40}")
    return float(allowance)

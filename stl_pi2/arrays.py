"""The array type used throughout. Time is the first axis and episodes are the last."""

from typing import TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray

"""The array type used throughout. Time is the first axis and episodes are the last."""

from typing import TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray


def resample(values: Array, count: int) -> Array:
    """Interpolate the last axis to `count` evenly spaced points."""
    return sample_at(values, np.linspace(0, values.shape[-1] - 1, count))


def sample_at(values: Array, places: Array) -> Array:
    """Interpolate the last axis linearly at the fractional indices `places`."""
    below = np.minimum(places.astype(int), values.shape[-1] - 2)
    share = places - below
    return values[..., below] * (1 - share) + values[..., below + 1] * share


def moving_mean(values: Array, window: int) -> Array:
    """Smooth along the last axis; near the ends, over what there is."""
    if window <= 1:
        return values
    count = values.shape[-1]
    sums = np.concatenate([np.zeros_like(values[..., :1]), values.cumsum(axis=-1)], axis=-1)
    first = np.maximum(np.arange(count) - window // 2, 0)
    end = np.minimum(np.arange(count) + window // 2 + 1, count)
    return (sums[..., end] - sums[..., first]) / (end - first)


# NumPy's own median and quantile load numpy.ma, a thirtieth of a short run. These give their bits.
def median(values: Array | list[float], axis: int = -1) -> Array:
    """Return the median along an axis, which is NaN if any value is."""
    ordered = np.moveaxis(np.sort(values, axis), axis, 0)
    middle = ordered[(len(ordered) - 1) // 2 : len(ordered) // 2 + 1].mean(axis=0)
    return np.where(np.isnan(ordered[-1]), np.nan, middle)[()]


def quantile(values: Array, share: float, axis: int = -1) -> Array:
    """Return the quantile along an axis, interpolated linearly. It is NaN if any value is."""
    ordered = np.moveaxis(np.sort(values, axis), axis, 0)
    below, part = divmod((len(ordered) - 1) * share, 1)
    low = ordered[int(below)]
    high = ordered[min(int(below) + 1, len(ordered) - 1)]
    between = low + (high - low) * part if part < 0.5 else high - (high - low) * (1 - part)
    return np.where(np.isnan(ordered[-1]), np.nan, between)[()]


def along(corners: Array) -> Array:
    """Return the distance from the first corner of a way to each."""
    return np.append(0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())

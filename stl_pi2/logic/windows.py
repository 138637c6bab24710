"""Sliding maxima and the `until` recursion, along the first axis. NaN propagates."""

from __future__ import annotations

import numpy as np

from stl_pi2.arrays import Array


def sliding_max(signal: Array, first: int, last: int, count: int) -> Array:
    """Return max(signal[i + first : i + last + 1]) for i < count; -inf where that is empty.

    Linear in the signal's length whatever the window (van Herk, and Gil and Werman): a window
    is the tail of one block of its own width, and the head of the next.
    """
    out = np.full((count, *signal.shape[1:]), -np.inf)
    signal = signal[first : count + last]
    width, filled = last - first + 1, min(count, len(signal))
    if width <= 0 or filled == 0:
        return out
    if count == 1:
        out[0] = signal.max(axis=0)
    elif width >= len(signal):
        if filled < len(signal):
            signal = np.concatenate([signal[:filled], signal[filled:].max(axis=0, keepdims=True)])
        out[:filled] = np.maximum.accumulate(signal[::-1], axis=0)[::-1][:filled]
    else:
        padded = np.full((-(-(filled + width - 1) // width) * width, *signal.shape[1:]), -np.inf)
        padded[: len(signal)] = signal
        blocks = padded.reshape(-1, width, *signal.shape[1:])
        heads = np.maximum.accumulate(blocks, axis=1).reshape(padded.shape)
        tails = np.maximum.accumulate(blocks[:, ::-1], axis=1)[:, ::-1].reshape(padded.shape)
        out[:filled] = np.maximum(tails[:filled], heads[width - 1 : filled + width - 1])
    return out


def range_max(signal: Array, first: Array, last: Array) -> Array:
    """Return max(signal[first[i] : last[i] + 1]) for each i, by doubling the covered span."""
    out = np.full((len(first), *signal.shape[1:]), -np.inf)
    widths = last - first + 1
    span = 1
    while span <= widths.max():
        ready = np.flatnonzero((widths >= span) & (widths < 2 * span))
        out[ready] = np.maximum(signal[first[ready]], signal[last[ready] - span + 1])
        signal = np.maximum(signal[:-span], signal[span:])
        span *= 2
    return out


def unbounded_until(left: Array, right: Array) -> Array:
    """Solve y[i] = min(left[i], max(right[i], y[i + 1])) backwards from y = -inf.

    Each step clamps y, and two clamps make a clamp, so pairing neighbours halves the problem:
    linear work in a logarithmic number of NumPy calls.
    """
    if len(left) == 1:
        return np.minimum(left, right)
    if len(left) % 2:
        end = np.full((1, *left.shape[1:]), -np.inf)
        return unbounded_until(np.concatenate([left, end]), np.concatenate([right, end]))[:-1]
    out = np.empty(left.shape)
    out[::2] = unbounded_until(
        np.minimum(left[::2], np.maximum(right[::2], left[1::2])),
        np.maximum(right[::2], right[1::2]),
    )
    out[1:-1:2] = np.minimum(left[1:-1:2], np.maximum(right[1:-1:2], out[2::2]))
    out[-1] = np.minimum(left[-1], right[-1])
    return out

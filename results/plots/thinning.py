"""Fewer points to draw, with every peak kept."""

import numpy as np


def extremes(values: np.ndarray, group: int) -> np.ndarray:
    """The positions, in order, of both ends and of the least and greatest value in each group."""
    if group <= 2:
        return np.arange(len(values))
    whole = len(values) // group * group
    kept = [np.array([0, len(values) - 1])]
    for start, groups in ((0, values[:whole].reshape(-1, group)), (whole, values[None, whole:])):
        if groups.size:
            starts = start + group * np.arange(len(groups))
            lowest, highest = groups.argmin(axis=1), groups.argmax(axis=1)
            kept += [starts + lowest, starts + highest]
            if np.isnan(values[starts + lowest]).any():  # keep the gap, and the peaks beside it
                kept.append(starts + np.nan_to_num(groups, nan=np.inf).argmin(axis=1))
                kept.append(starts + np.nan_to_num(groups, nan=-np.inf).argmax(axis=1))
    return np.unique(np.concatenate(kept))


def group_size(samples: int, points: int) -> int:
    """The size of group that leaves about `points` of `samples`."""
    return -(-2 * samples // points)


def thin(time: np.ndarray, values: np.ndarray, points: int = 8000) -> tuple[np.ndarray, np.ndarray]:
    """About `points` of the samples, which draw the same picture as all of them."""
    kept = extremes(values, group_size(len(values), points))
    return time[kept], values[kept]

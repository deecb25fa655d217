"""How well a machine keeps to a path, whatever its timing."""

import numpy as np
from scipy.spatial import cKDTree

from .arrays import Array

SETTLED = 1e-3  # rad or m
SHORTEST_REST_S = 0.3


def distances_from(path: Array, poses: Array) -> Array:
    """From each pose to the nearest place on the line through the rows of `path`."""
    path = path[np.r_[True, np.diff(path, axis=0).any(axis=1)]]
    # Where the path crosses itself, the nearest row may not be on the nearest piece.
    distances, nearest = cKDTree(path).query(poses, [1, 2, 3, 4][: len(path)])
    distances = distances[:, 0]
    for first in (*nearest.T - 1, *nearest.T) if len(path) > 1 else ():
        start = path[(first := first.clip(0, len(path) - 2))]
        way = path[first + 1] - start
        share = ((poses - start) * way).sum(axis=1) / np.maximum((way * way).sum(axis=1), 1e-300)
        gaps = poses - start - share.clip(0, 1)[:, None] * way
        distances = np.minimum(distances, np.linalg.norm(gaps, axis=1))
    return np.asarray(distances)


def settling_times(path: Array, poses: Array, period: float, within: Array | float) -> Array:
    """From the end of each move until the poses stay this near. Infinite if they never do."""
    rests = np.r_[False, ~np.diff(path, axis=0).any(axis=1), False]
    edges, times = np.flatnonzero(np.diff(rests)).reshape(-1, 2), []
    for start, end in edges[(edges[:, 0] > 0) & (np.diff(edges)[:, 0] * period > SHORTEST_REST_S)]:
        # A correction sets out for the next move a little before it begins.
        end -= round(SHORTEST_REST_S / 2 / period) * (end < len(path) - 1)
        outside = np.flatnonzero((abs(poses[start:end] - path[start]) > within).any(axis=1))
        last = outside[-1] + 1 if len(outside) else 0
        times.append(np.inf if last == end - start else last * period)
    return np.array(times)

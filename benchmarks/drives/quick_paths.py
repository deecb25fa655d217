"""Lines and curves in the least time that a speed and an acceleration allow, as MoveIt plans."""

from typing import NamedTuple

import numpy as np

from fce_dpc_ros.arrays import Array, Indices

PLACES = 600  # along a move, at which the limits are kept
REACH, REST_S = 0.75, (0.9, 1.4)  # rad, from the middle pose; between moves


class Moves(NamedTuple):
    """Lines and curves take turns, a line first."""

    rows: Array
    starts: Indices
    ends: Indices


def time_optimal(points: Array, speed: float, acceleration: float, hz: int) -> Array:
    """Along the parabola from the first point to the third, which the second pulls aside."""
    start, pull, end = points
    step, s = 1 / PLACES, np.linspace(0, 1, PLACES + 1)[:, None]
    bend = 2 * (start - 2 * pull + end)
    slopes = 2 * (pull - start) + s * bend
    slopes[abs(slopes) < 1e-9] = 1e-9
    # With x for the square of ds/dt, each joint needs |slope · x′/2 + bend · x| ≤ acceleration.
    room, drift = acceleration / abs(slopes), bend / slopes
    pairs = (room[:, :, None] + room[:, None]) / (abs(drift[:, :, None] - drift[:, None]) + 1e-12)
    x = np.minimum(pairs.min(axis=(1, 2)), (speed / abs(slopes).max(axis=1)) ** 2)
    x[[0, -1]] = 0.0
    for k in range(PLACES):
        x[k + 1] = min(x[k + 1], max(x[k] + 2 * step * (room[k] - drift[k] * x[k]).min(), 1e-9))
    for k in range(PLACES, 0, -1):
        x[k - 1] = min(x[k - 1], max(x[k] + 2 * step * (room[k] + drift[k] * x[k]).min(), 1e-9))
    rates = np.sqrt(x)
    times = np.append(0, np.cumsum(2 * step / (rates[1:] + rates[:-1])))
    now = np.arange(0, times[-1] + 1 / hz, 1 / hz).clip(max=times[-1])
    k = (np.searchsorted(times, now, "right") - 1).clip(max=PLACES - 1)
    since = now - times[k]
    at = (k * step + since * (rates[k] + since * np.diff(x)[k] / (4 * step)))[:, None]
    return start + at * (2 * (pull - start) + at * bend / 2)


def quick_moves(
    random: np.random.Generator, joints: int, hz: int, seconds: int, speed: float
) -> Moves:
    """The acceleration is 4 rad/s² for each 1.5 rad/s, and one joint always goes all the way."""
    rows, starts, ends = np.zeros((hz, joints)), [], []
    while len(rows) < seconds * hz:
        pose, goal = rows[-1], random.uniform(-REACH, REACH, joints)
        furthest = abs(pose).argmax()
        goal[furthest] = -np.copysign(REACH, pose[furthest])
        pull = (pose + goal) / 2 + len(starts) % 2 * random.uniform(-0.5, 0.5, joints)
        move = time_optimal(np.array([pose, pull, goal]), speed, speed * 8 / 3, hz)
        starts.append(len(rows))
        ends.append(len(rows) + len(move) - 1)
        rows = np.vstack([rows, move, np.tile(move[-1], (round(random.uniform(*REST_S) * hz), 1))])
    return Moves(rows, np.array(starts), np.array(ends))

"""Finds which of a dataset's states each of its actions commands.

1. Those with the same name belong together.
2. Any other action goes to the one state that is clearly a late copy of it.
3. If neither side has names, and there are as many of each, the rest go in order. That needs
   every pair of step 2 to be in order too.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array

DELAYS = (0, 1, 2, 3, 4, 6, 8, 11, 15, 20, 30)  # rows
# A state may be in other units than its action. It is paired then, so that this can be reported.
SCALES = (1.0, 180 / math.pi, math.pi / 180)
LARGEST_MISFIT = 0.5
CLEARLY = 2.0  # times the misfit of the best state, which every other must have


class Pair(NamedTuple):
    """Places in the two columns, and what they were paired by: `name`, `motion` or `order`."""

    action: int
    state: int
    basis: str


def misfits(action: Array, states: Array) -> Array:
    """For each state, its least RMS distance from the delayed action, over that action's spread."""
    best = np.full(states.shape[1], np.inf)
    if not (spread := action.std()):
        return best
    for delay in DELAYS:
        if delay > len(action) // 4:
            break
        earlier = action[: len(action) - delay, None]
        for scale in SCALES:
            distances = np.sqrt(((states[delay:] / scale - earlier) ** 2).mean(axis=0))
            best = np.fmin(best, distances / spread)
    return best


def pairs_of(
    action_names: list[str], state_names: list[str], actions: Array, states: Array
) -> list[Pair]:
    """In the actions' order. The arrays have a row for each sample. A number is no name."""
    found = [
        Pair(place, state_names.index(name), "name")
        for place, name in enumerate(action_names)
        if name in state_names and not name.isdecimal()
    ]
    if len(found) < len(action_names):
        found += _by_motion(actions, states, found)

    lacks_names = any(all(map(str.isdecimal, each)) for each in (action_names, state_names))
    is_in_order = all(pair.action == pair.state for pair in found)
    if lacks_names and is_in_order and len(action_names) == len(state_names):
        paired = {pair.action for pair in found}
        found += [Pair(k, k, "order") for k in range(len(action_names)) if k not in paired]
    return sorted(found)


def _by_motion(actions: Array, states: Array, named: list[Pair]) -> list[Pair]:
    """A state that two actions claim goes to neither."""
    states = np.where(np.isfinite(states).any(axis=0), states, 0.0)
    states_are_known = np.isfinite(states).all(axis=1)
    free_states = [k for k in range(states.shape[1]) if k not in {pair.state for pair in named}]
    claims = []
    for place in range(actions.shape[1]):
        rows = states_are_known & np.isfinite(actions[:, place])
        if place in {pair.action for pair in named} or not (free_states and rows.any()):
            continue
        own = misfits(actions[rows, place], states[rows][:, free_states])
        best, second = np.sort(np.append(own, np.inf))[:2]
        if best < LARGEST_MISFIT and second > CLEARLY * best:
            claims.append(Pair(place, free_states[own.argmin()], "motion"))
    claimed = [pair.state for pair in claims]
    return [pair for pair in claims if claimed.count(pair.state) == 1]

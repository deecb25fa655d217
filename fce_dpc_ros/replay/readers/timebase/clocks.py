"""Chooses between the two clocks of a bag, and brings its topics onto one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....errors import DataError

SAME_CLOCK_S = 5.0  # header stamps whose lags differ by more than this are of no use together
STEP_BACK_S = 1.0
LEAST_OFFSET_S = 0.002


class Stamps(NamedTuple):
    """Those of one channel. A header stamp that is absent or unset is zero."""

    topic: str
    received: Array
    header: Array
    values: Array


def header_times(channels: Sequence[Stamps], choice: str, notes: list[str]) -> list[Array] | None:
    """None if receive stamps are to be used. The first channel is an output."""
    obstacle = _against_headers(channels)
    if choice == "header" and obstacle:
        raise DataError(f"--stamps header: {obstacle}; use --stamps receive")
    if choice == "receive" or obstacle:
        notes.append("Times are receive stamps" + (f": {obstacle}." if obstacle else "."))
        return None
    notes.append("Times are header stamps.")
    first, *others = (channel._replace(header=_unstuck(channel, notes)) for channel in channels)
    return [first.header, *(_on_clock_of(first, each, choice, notes) for each in others)]


def _against_headers(channels: Sequence[Stamps]) -> str:
    lags = []
    for topic, received, header, _ in channels:
        is_set = header != 0
        if len(np.unique(header)) < len(header) / 4 or not is_set.any():
            return f"{topic} has no usable header stamps"
        if (np.diff(header[is_set]) < -STEP_BACK_S).any():
            return f"the header stamps of {topic} step back"
        lags.append((received - header)[is_set])
    spans = np.array([(lag.min(), lag.max()) for lag in lags])
    if spans[:, 0].max() - spans[:, 1].min() > SAME_CLOCK_S:
        return "the topics' header stamps come from different clocks"
    return ""


def _unstuck(channel: Stamps, notes: list[str]) -> Array:
    """A new value under an old stamp is timed by how much later it arrived."""
    _, received, header, values = channel
    repeats = np.append(False, np.diff(header) == 0) & (header != 0)
    if not (repeats[1:] & (abs(np.diff(values)) > 0)).any():
        return header
    fresh = np.flatnonzero(~repeats & (header != 0))
    beyond = np.maximum(received - received[fresh[-1]], 0.0)
    notes.append(
        f"{channel.topic}: {repeats.sum()} messages repeat a stamp, and were timed by their arrival"
    )
    return np.where(repeats, np.interp(received, received[fresh], header[fresh]) + beyond, header)


def _on_clock_of(first: Stamps, channel: Stamps, choice: str, notes: list[str]) -> Array:
    """The node acts on arrivals, so topics that arrive together belong together."""
    known = first.header != 0
    arrivals, stamps = first.received[known], first.header[known]
    shared = (channel.header != 0) & (channel.received >= arrivals[0])
    shared &= channel.received <= arrivals[-1]
    if channel.topic == first.topic or len(stamps) < 2 or not shared.any():
        return channel.header
    offsets = channel.header[shared] - np.interp(channel.received[shared], arrivals, stamps)
    offset = np.median(offsets)
    scatter = np.median(abs(offsets - offset))
    if abs(offset) <= max(np.median(np.diff(stamps)) / 2, 3 * scatter, LEAST_OFFSET_S):
        return channel.header
    finding = (
        f"against their arrival, the header stamps of {channel.topic} are offset by "
        f"{offset:+.3g} s from those of {first.topic}"
    )
    if choice == "header":
        notes.append(f"{finding}; without --stamps header that is taken out")
        return channel.header
    notes.append(f"{finding}; that was taken out, and --stamps header keeps it")
    return np.where(channel.header != 0, channel.header - offset, 0.0)


def in_simulated_time(times: list[Array], clock: Array, notes: list[str]) -> list[Array]:
    """A simulation recorded on wall time runs at its own pace. `clock` has rows [wall, its own]."""
    wall, simulated = clock.T
    usable = len(wall) > 1 and simulated[-1] > simulated[0] and (np.diff(simulated) >= 0).all()
    if not usable or np.median(abs(wall - simulated)) < SAME_CLOCK_S:
        return times
    notes.append("They were converted to simulated time through /clock.")
    return [np.interp(time, wall, simulated, left=0.0) for time in times]

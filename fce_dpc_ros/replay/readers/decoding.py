"""From a bag's messages to the selected numbers and their times."""

import contextlib
from array import array
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import AbsentError, DataError, FieldError
from ...settings.field_path import FieldPath, seconds
from .bag import Bag
from .series import Series
from .timebase.clocks import STEP_BACK_S, Stamps, header_times, in_simulated_time
from .timebase.order import continued
from .timebase.sources import MOST_SOURCES, labelled_sources
from .types import decoder

FRAME = "frame_id"


class _Channel:
    def __init__(self, selector: str, bag: Bag) -> None:
        name, _, field = selector.partition(":")
        self.selector, self.topic, self.path = selector, bag.find(name), FieldPath(field or "data")
        self.values, self.stamped, self.places = array("d"), array("d"), array("q")
        self.frames: dict[str, int] = {}
        self.frame_numbers = array("i")
        self.absent, self.why_absent = 0, "the topic has no readable messages"

    def add(self, message: Any, place: int) -> None:
        """`place` is the message's among all that are read."""
        try:
            self.values.append(self.path.read(message))
        except AbsentError as error:
            self.absent, self.why_absent = self.absent + 1, str(error)
            return
        except FieldError as error:
            raise FieldError(f"{self.topic.name}: {error}") from None
        header: Any = getattr(message, "header", None)
        self.places.append(place)
        self.stamped.append(seconds(header.stamp) if hasattr(header, "stamp") else 0.0)
        frame = getattr(message, "child_frame_id", "") or getattr(header, FRAME, "")
        self.frame_numbers.append(self.frames.setdefault(frame, len(self.frames)))

    def stamps(self, received: Array, frame: str | None) -> Stamps:
        rows: Any = slice(None)
        if frame is not None and frame in self.frames:
            rows = np.equal(self.frame_numbers, self.frames[frame])
        columns = received[self.places], np.array(self.stamped), np.array(self.values)
        return Stamps(self.topic.name, *(column[rows] for column in columns))

    def series(self, time: Array, values: Array) -> Series:
        doubt = None
        if 1 < len(self.frames) <= MOST_SOURCES and len(values) == len(self.values):
            labels = np.array(list(self.frames))[self.frame_numbers]
            doubt = labelled_sources(FRAME, labels, values)
        return Series(self.selector, time, values, self.topic, self.path.text, doubt)


def read_series(
    bag: Bag,
    selectors: Sequence[str],
    stamps: str,
    notes: list[str],
    source: tuple[str, str] = ("", ""),
) -> list[Series]:
    """`source` picks one frame, in the topics that have it."""
    if source[0] not in ("", FRAME):
        raise DataError(f"--source: a bag's sources are told apart by {FRAME}=VALUE")
    channels = [_Channel(selector, bag) for selector in selectors]
    received = _fill(bag, channels, notes)
    # Some tools write a bag topic by topic, so a step back counts only if one channel shows it.
    if any((np.diff(received[channel.places]) < -STEP_BACK_S).any() for channel in channels):
        received = continued(received, "the recorder's clock", notes, STEP_BACK_S)
    for channel in channels:
        if not channel.values:
            raise DataError(f"{channel.selector} has no values: {channel.why_absent}")
        if channel.absent:
            notes.append(f"{channel.selector} is absent from {channel.absent} messages")
    frames = {frame for channel in channels for frame in channel.frames}
    if source[0] and source[1] not in frames:
        raise DataError(f"--source: no message has that frame; there are {sorted(frames)[:20]}")

    read = [channel.stamps(received, source[1] if source[0] else None) for channel in channels]
    times = header_times(read, stamps, notes)
    if times is None:
        times = [each.received for each in read]
        if "/clock" in bag.topics and stamps == "auto":
            times = in_simulated_time(times, _clock(bag), notes)
    return [c.series(time, r.values) for c, time, r in zip(channels, times, read, strict=True)]


def _fill(bag: Bag, channels: list[_Channel], notes: list[str]) -> Array:
    """Returns when each message was received, in the order of the files."""
    by_topic: dict[str, list[_Channel]] = {}
    for channel in channels:
        by_topic.setdefault(channel.topic.name, []).append(channel)
    undecodable: Counter[str] = Counter()
    received = array("d")
    for topic, nanoseconds, data in bag.messages(by_topic):
        decode = decoder(topic)
        try:
            message = decode(data)
        except Exception:  # rosbags raises many kinds on bytes that do not fit the type
            undecodable[topic.name] += 1
            continue
        for channel in by_topic[topic.name]:
            channel.add(message, len(received))
        received.append(nanoseconds / 1e9)
    for name, count in undecodable.items():
        notes.append(f"{name}: {count} messages do not decode as their type, and were left out")
    return np.array(received)


def _clock(bag: Bag) -> Array:
    pairs = array("d")
    for topic, nanoseconds, data in bag.messages({"/clock"}):
        with contextlib.suppress(Exception):  # as in _fill
            pairs.extend((nanoseconds / 1e9, seconds(decoder(topic)(data).clock)))
    return np.reshape(pairs, (-1, 2))

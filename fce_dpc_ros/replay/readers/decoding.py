"""From a bag's bytes to the selected numbers and their times."""

import contextlib
import functools
import re
from array import array
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import AbsentError, DataError, FieldError, require
from ...settings.field_path import FieldPath, seconds
from .bag import Bag
from .series import Series
from .storage import Topic

SAME_CLOCK_S = 5.0  # header stamps whose lags differ by less than this come from one clock
STEP_BACK_S = 1.0


@functools.lru_cache(maxsize=64)
def decoder(topic: Topic) -> Callable[[bytes], Any]:
    """Use the bag's own definition of the type, or failing that the standard one."""
    typesys = require("rosbags.typesys", "Reading bags")
    store = typesys.get_typestore(typesys.Stores.EMPTY)
    with contextlib.suppress(typesys.TypesysError):
        if re.search(r"^\s*module \w+", topic.definition, re.MULTILINE):
            for part in filter(str.strip, re.split(r"={80}\nIDL: .*\n", topic.definition)):
                store.register(typesys.get_types_from_idl(part))
        elif topic.definition:
            store.register(typesys.get_types_from_msg(topic.definition, topic.type))
    standard = typesys.Stores.ROS1_NOETIC if topic.ros1 else typesys.Stores.LATEST
    definitions = typesys.get_typestore(standard).fielddefs
    store.register({name: d for name, d in definitions.items() if name not in store.fielddefs})
    try:
        store.get_msgdef(topic.type)
    except (KeyError, typesys.TypesysError):
        raise DataError(
            f"{topic.name} has the custom type {topic.type}, which the bag does not define; "
            "record it with Iron or later, or as MCAP, or select another topic"
        ) from None
    deserialise = store.deserialize_ros1 if topic.ros1 else store.deserialize_cdr
    return functools.partial(deserialise, typename=topic.type)


class _Channel:
    def __init__(self, selector: str, bag: Bag) -> None:
        name, _, field = selector.partition(":")
        self.selector, self.topic, self.path = selector, bag.find(name), FieldPath(field or "data")
        self.values, self.received, self.stamped = array("d"), array("d"), array("d")
        self.absent, self.why_absent = 0, "the topic has no readable messages"

    def add(self, message: Any, received: float, stamp: float) -> None:
        try:
            self.values.append(self.path.read(message))
        except AbsentError as error:
            self.absent, self.why_absent = self.absent + 1, str(error)
        except FieldError as error:
            raise FieldError(f"{self.topic.name}: {error}") from None
        else:
            self.received.append(received)
            self.stamped.append(stamp)


def read_series(bag: Bag, selectors: Sequence[str], stamps: str, notes: list[str]) -> list[Series]:
    channels = [_Channel(selector, bag) for selector in selectors]
    _fill(bag, channels, notes)
    for channel in channels:
        if not channel.values:
            raise DataError(f"{channel.selector} has no values: {channel.why_absent}")
        if channel.absent:
            notes.append(f"{channel.selector} is absent from {channel.absent} messages")

    obstacle = _against_header_stamps(channels)
    if stamps == "header" and obstacle:
        raise DataError(f"--stamps header: {obstacle}; use --stamps receive")
    if stamps != "receive" and not obstacle:
        notes.append("Times are header stamps.")
        times = [np.array(channel.stamped) for channel in channels]
    else:
        notes.append("Times are receive stamps" + (f": {obstacle}." if obstacle else "."))
        times = [np.array(channel.received) for channel in channels]
        if "/clock" in bag.topics and stamps == "auto":
            times = _in_simulated_time(bag, times, notes)
    return [
        Series(channel.selector, time, np.array(channel.values), channel.topic, channel.path.text)
        for channel, time in zip(channels, times, strict=True)
    ]


def _fill(bag: Bag, channels: list[_Channel], notes: list[str]) -> None:
    by_topic: dict[str, list[_Channel]] = {}
    for channel in channels:
        by_topic.setdefault(channel.topic.name, []).append(channel)
    undecodable: Counter[str] = Counter()
    for topic, nanoseconds, data in bag.messages(by_topic):
        decode = decoder(topic)
        try:
            message = decode(data)
        except Exception:  # rosbags raises many kinds on bytes that do not fit the type
            undecodable[topic.name] += 1
            continue
        stamp = getattr(getattr(message, "header", None), "stamp", None)
        for channel in by_topic[topic.name]:
            channel.add(message, nanoseconds / 1e9, seconds(stamp) if stamp else 0.0)
    for name, count in undecodable.items():
        notes.append(f"{name}: {count} messages do not decode as their type, and were left out")


def _against_header_stamps(channels: list[_Channel]) -> str:
    """Why header stamps cannot time all the channels, if so."""
    lags = []
    for channel in channels:
        stamped = np.array(channel.stamped)
        is_set = stamped != 0
        if len(np.unique(stamped)) < len(stamped) / 4 or not is_set.any():
            return f"{channel.topic.name} has no usable header stamps"
        if (np.diff(stamped[is_set]) < -STEP_BACK_S).any():
            return f"the header stamps of {channel.topic.name} step back"
        lags.append((np.array(channel.received) - stamped)[is_set])
    spans = np.array([(lag.min(), lag.max()) for lag in lags])
    if spans[:, 0].max() - spans[:, 1].min() > SAME_CLOCK_S:
        return "the topics' header stamps come from different clocks"
    return ""


def _in_simulated_time(bag: Bag, times: list[Array], notes: list[str]) -> list[Array]:
    """A simulation that was recorded on wall time runs at its own, uneven pace."""
    pairs = array("d")
    for topic, nanoseconds, data in bag.messages({"/clock"}):
        with contextlib.suppress(Exception):  # as in _fill
            pairs.extend((nanoseconds / 1e9, seconds(decoder(topic)(data).clock)))
    wall, simulated = np.reshape(pairs, (-1, 2)).T
    usable = len(wall) > 1 and simulated[-1] > simulated[0] and (np.diff(simulated) >= 0).all()
    if not usable or np.median(abs(wall - simulated)) < SAME_CLOCK_S:
        return times
    notes.append("They were converted to simulated time through /clock.")
    return [np.interp(time, wall, simulated, left=0.0) for time in times]

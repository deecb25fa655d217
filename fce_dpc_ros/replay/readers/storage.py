"""One storage file of a bag, read through `rosbags` or `sqlite3`."""

import contextlib
import sqlite3
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import require

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_MAGIC = {b"\x89MCAP": "mcap", b"SQLite format 3": "sqlite", b"#ROSBAG": "ros1", ZSTD_MAGIC: "zstd"}


class Topic(NamedTuple):
    name: str
    type: str
    definition: str  # empty where the bag has none
    ros1: bool = False


Message = tuple[Topic, int, bytes]  # with the time of its receipt, in nanoseconds
# Called with every topic of a file, even one with no messages. Returns whether to read it.
Wanted = Callable[[Topic], bool]


def file_kind(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(16)
    return next((kind for magic, kind in _MAGIC.items() if start.startswith(magic)), None)


def zstd() -> Any:
    """The zstd module that `rosbags` itself uses on this Python."""
    return require("rosbags.rosbag2.storage_mcap", "Reading bags").zstd


def read_messages(path: Path, kind: str, wanted: Wanted) -> Iterator[Message]:
    """Raises whatever `rosbags` raises on a damaged file.

    Files are opened one by one because its readers of whole bags trust metadata.yaml, and parse
    every type definition, whether or not it is needed.
    """
    if kind == "sqlite":
        yield from _read_sqlite(path, wanted)
        return
    module, name = {
        "mcap": ("rosbags.rosbag2.storage_mcap", "McapReader"),
        "ros1": ("rosbags.rosbag1", "Reader"),
    }[kind]
    reader = getattr(require(module, "Reading bags"), name)(path)
    reader.open()
    with contextlib.closing(reader):
        topics = {
            c.id: Topic(c.topic, c.msgtype, c.msgdef.data, kind == "ros1")
            for c in reader.connections
        }
        connections = [c for c in reader.connections if wanted(topics[c.id])]
        if not connections:
            return
        # The scan needs no index, and accepts messages that are out of order.
        messages = reader.messages_scan if kind == "mcap" else reader.messages
        count = 0
        for connection, nanoseconds, data in messages(connections):
            count += 1
            yield topics[connection.id], nanoseconds, bytes(data)
        if count < (declared := sum(c.msgcount for c in connections)):
            raise EOFError(f"it declares {declared} messages and yields {count}")


def _read_sqlite(path: Path, wanted: Wanted) -> Iterator[Message]:
    """In the order of writing. `rosbags` sorts by time, which mixes two runs of one clock."""
    address = f"{path.resolve().as_uri()}?immutable=1"
    with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
        database.execute("PRAGMA writable_schema=ON")  # opens a file shorter than its header says
        definitions = {}
        with contextlib.suppress(sqlite3.Error):  # older bags have no such table
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(database.execute(query))
        topics = {
            key: topic
            for key, name, kind in database.execute("SELECT id, name, type FROM topics").fetchall()
            if wanted(topic := Topic(name, kind, definitions.get(kind, "")))
        }
        marks = ",".join("?" * len(topics))
        query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({marks})"
        for key, nanoseconds, data in database.execute(f"{query} ORDER BY id", list(topics)):
            if isinstance(data, bytes):
                yield topics[key], nanoseconds, data
    with contextlib.closing(sqlite3.connect(address, uri=True)) as strict:
        strict.execute("SELECT count(*) FROM topics")  # raises if the file is cut short

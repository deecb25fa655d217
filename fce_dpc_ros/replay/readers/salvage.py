"""Reads what is intact in a storage file that `rosbags` refuses, from the front, with no index."""

import bz2
import contextlib
import io
import sqlite3
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ...errors import require
from .storage import Message, Topic, Wanted, read_messages, zstd

_MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK, _MCAP_DATA_END = 3, 4, 5, 6, 15
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\x02", b"\x05", b"\x07"
_LARGEST_RECORD = 2**31


def salvage_messages(path: Path, kind: str, wanted: Wanted) -> Iterator[Message]:
    damage = (sqlite3.Error, struct.error, KeyError, UnicodeDecodeError)
    with contextlib.suppress(*damage):  # whatever came before the damage has been yielded
        yield from {"mcap": _mcap, "sqlite": _sqlite, "ros1": _ros1}[kind](path, wanted)


def _inflate(data: bytes, compression: str) -> bytes:
    """As much of a chunk as can be decompressed, even if its end is missing."""
    if compression in ("", "none"):
        return data
    makers = {
        "zstd": zstd().ZstdDecompressor,
        "lz4": require("lz4.frame", "Reading bags").LZ4FrameDecompressor,
        "bz2": bz2.BZ2Decompressor,
    }
    try:
        return bytes(makers[compression]().decompress(data))
    except (zstd().ZstdError, RuntimeError, OSError):
        return b""


def _sized(stream: BinaryIO) -> bytes:
    (size,) = struct.unpack("<I", stream.read(4))
    return stream.read(size)


def _mcap_records(stream: BinaryIO) -> Iterator[tuple[int, bytes]]:
    while len(head := stream.read(9)) == 9:
        code, size = struct.unpack("<BQ", head)
        if code in (0, _MCAP_DATA_END) or size > _LARGEST_RECORD:
            return
        body = stream.read(size)
        if code == _MCAP_CHUNK:
            chunk = io.BytesIO(body)
            (checksum,) = struct.unpack("<24xI", chunk.read(28))
            compression = _sized(chunk).decode()
            records = _inflate(chunk.read()[8:], compression)
            if len(body) < size or checksum in (0, zlib.crc32(records)):
                yield from _mcap_records(io.BytesIO(records))
        elif len(body) == size:
            yield code, body


def _mcap(path: Path, wanted: Wanted) -> Iterator[Message]:
    schemas: dict[int, tuple[str, str]] = {}
    topics: dict[int, Topic] = {}
    with path.open("rb") as file:
        file.seek(8)
        for code, body in _mcap_records(file):
            key, record = int.from_bytes(body[:2], "little"), io.BytesIO(body[2:])
            if code == _MCAP_SCHEMA:
                name, _, definition = (_sized(record).decode(errors="replace") for _ in range(3))
                schemas[key] = name, definition
            elif code == _MCAP_CHANNEL:
                schema = schemas.get(int.from_bytes(record.read(2), "little"), ("unknown", ""))
                topic = Topic(_sized(record).decode(), *schema)
                if wanted(topic):
                    topics[key] = topic
            elif code == _MCAP_MESSAGE and key in topics:
                yield topics[key], struct.unpack_from("<Q", body, 6)[0], body[22:]


def _sqlite(path: Path, wanted: Wanted) -> Iterator[Message]:
    return read_messages(path, "sqlite", wanted)


def _ros1_fields(block: bytes) -> dict[str, bytes]:
    stream, fields = io.BytesIO(block), {}
    while stream.tell() < len(block):
        name, _, value = _sized(stream).partition(b"=")
        fields[name.decode()] = value
    return fields


def _ros1_records(stream: BinaryIO) -> Iterator[tuple[dict[str, bytes], bytes]]:
    while stream.read(1):
        stream.seek(-1, io.SEEK_CUR)
        header = _ros1_fields(_sized(stream))
        (size,) = struct.unpack("<I", stream.read(4))
        body = stream.read(size)
        if header["op"] == _ROS1_CHUNK:
            yield from _ros1_records(io.BytesIO(_inflate(body, header["compression"].decode())))
        elif len(body) == size:
            yield header, body


def _ros1(path: Path, wanted: Wanted) -> Iterator[Message]:
    topics: dict[bytes, Topic] = {}
    with path.open("rb") as file:
        file.readline()
        for header, body in _ros1_records(file):
            if header["op"] == _ROS1_CONNECTION:
                fields = _ros1_fields(body)
                kind = fields["type"].decode().replace("/", "/msg/", 1)
                topic = Topic(
                    header["topic"].decode(), kind, fields["message_definition"].decode(), True
                )
                if wanted(topic):
                    topics[header["conn"]] = topic
            elif header["op"] == _ROS1_MESSAGE and header["conn"] in topics:
                seconds, nanoseconds = struct.unpack("<II", header["time"])
                yield topics[header["conn"]], seconds * 10**9 + nanoseconds, body

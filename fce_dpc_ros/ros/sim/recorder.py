"""Writes a simulation's messages to a standard MCAP bag."""

from pathlib import Path
from typing import Any

from rclpy.serialization import serialize_message

from ...errors import ParameterError, require


class Recorder:
    def __init__(self, folder: str) -> None:
        if Path(folder).exists():
            raise ParameterError(f"record: {folder} exists; name a new folder")
        rosbag2 = require("rosbags.rosbag2", "Recording")
        typesys = require("rosbags.typesys", "Recording")
        self._types = typesys.get_typestore(typesys.Stores.LATEST)
        self._writer = rosbag2.Writer(folder, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP)
        try:
            self._writer.open()
        except OSError as error:
            raise ParameterError(f"record: cannot create {folder}: {error.strerror}") from error
        self._connections: dict[str, Any] = {}

    def write(self, topic: str, message: Any, nanoseconds: int) -> None:
        if topic not in self._connections:
            kind = f"{message.__module__.partition('.')[0]}/msg/{type(message).__name__}"
            self._connections[topic] = self._writer.add_connection(
                topic, kind, typestore=self._types
            )
        self._writer.write(self._connections[topic], nanoseconds, serialize_message(message))

    def close(self) -> None:
        self._writer.close()

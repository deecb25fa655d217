"""Reads the fields of a serialised message one after another.

rclpy makes a Python object of every part of a message. For the two that come with each cycle of an
arm, that costs about as much as the controller's step.
"""

import struct

import numpy as np

from ..arrays import Array

LITTLE_ENDIAN_CDR = b"\x00\x01\x00\x00"
HEADER = len(LITTLE_ENDIAN_CDR)  # Alignment counts from the end of it.
_COUNT = struct.Struct("<I")
_TIME = struct.Struct("<iI")


class Cursor:
    """Raises `ValueError` or `struct.error` on other encodings, and on bytes that are cut short."""

    def __init__(self, data: bytes) -> None:
        if data[:2] != LITTLE_ENDIAN_CDR[:2]:
            raise ValueError("it is not little-endian CDR")
        self._data = data
        self.at = HEADER

    def count(self) -> int:
        self.at += -self.at % 4 + 4
        return int(_COUNT.unpack_from(self._data, self.at - 4)[0])

    def seconds(self) -> float:
        """A time or a duration."""
        self.at += -self.at % 4 + 8
        whole, nanoseconds = _TIME.unpack_from(self._data, self.at - 8)
        return float(whole + 1e-9 * nanoseconds)

    def text(self) -> str:
        size = self.count()
        self.at += size
        return self._data[self.at - size : self.at - 1].decode()

    def texts(self) -> list[str]:
        return [self.text() for _ in range(self.count())]

    def skip_doubles(self) -> int:
        """Pass over a list of doubles, and return its length."""
        count = self.count()
        if count:
            self.at += (HEADER - self.at) % 8 + 8 * count
        return count

    def doubles(self) -> Array:
        count = self.skip_doubles()
        return np.frombuffer(self._data, "<f8", count, self.at - 8 * count)

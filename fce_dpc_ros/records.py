"""State with named fields, in a form that compiled loops can read and write.

A `Record` declares the fields of one channel. A `Table` is a NumPy record array with one of them
for each channel. A kernel writes `joints[k].rest_s`, and Python reads a field of every channel as
`joints["rest_s"]`.
"""

import typing
from typing import Any, Protocol, TypeVar, overload

import numpy as np
from numpy.typing import NDArray


class Record:
    """A subclass annotates its fields as `float`, `int` or `bool`."""


Row = TypeVar("Row", bound=Record, covariant=True)


class Table(Protocol[Row]):
    """One record for each channel."""

    @overload
    def __getitem__(self, channel: int) -> Row: ...

    @overload
    def __getitem__(self, field: str) -> NDArray[Any]: ...

    def __setitem__(self, field: str, values: Any) -> None: ...

    def __len__(self) -> int: ...


def dtype_of(record: type) -> "np.dtype[Any]":  # NumPy 1.21 cannot evaluate it.
    fields = list(typing.get_type_hints(record).items())
    return np.dtype((np.record, np.dtype(fields, align=True)))


def table(record: type[Row], channels: int) -> Table[Row]:
    """A table in which every field is zero, or false."""
    return typing.cast(Table[Row], np.zeros(channels, dtype_of(record)))

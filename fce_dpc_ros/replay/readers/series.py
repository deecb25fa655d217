"""One channel of a recording, as every reader returns it."""

from typing import NamedTuple

from ...arrays import Array
from .storage import Topic


class Doubt(NamedTuple):
    """A reason not to trust the result. `text` also says what to do."""

    cause: str
    text: str


class Series(NamedTuple):
    name: str
    time: Array  # seconds
    values: Array
    topic: Topic | None = None
    field: str = ""
    doubt: Doubt | None = None

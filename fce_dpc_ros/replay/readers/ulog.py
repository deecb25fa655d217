"""PX4's flight logs, read through `pyulog`."""

import contextlib
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import DataError, require
from .series import Series
from .timebase.order import in_order

MAGIC = b"ULog\x01\x12\x35"


def is_ulog(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC or path.suffix == ".ulg"


def ulog_topics(
    path: Path, notes: list[str], names: Sequence[str] | None = None
) -> dict[str, dict[str, Any]]:
    """Each topic's columns. Any instance but the first has its number, as in `battery[1]`."""
    pyulog = require("pyulog", "Reading ULog files")
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            log = pyulog.ULog(str(path), names and [name.partition("[")[0] for name in names])
    except Exception as error:  # pyulog raises many kinds on a damaged file
        raise DataError(f"{path} cannot be read as a ULog ({error}); download it again") from error
    if log.file_corruption:
        notes.append(f"{path.name} is damaged; its intact part was read")
    return {d.name + f"[{d.multi_id}]" * bool(d.multi_id): d.data for d in log.data_list}


def read_ulog(path: Path, selectors: Sequence[str], notes: list[str]) -> list[Series]:
    parts = [selector.removeprefix("/").partition(":")[::2] for selector in selectors]
    topics, series = ulog_topics(path, notes, [topic for topic, _ in parts]), []
    for selector, (topic, field) in zip(selectors, parts, strict=True):
        columns = topics.get(topic.removesuffix("[0]"))
        if columns is None:
            raise DataError(
                f"no topic '{topic}' in {path}; it has: {', '.join(ulog_topics(path, []))}"
            )
        if field not in columns:
            raise DataError(f"{topic} has no field '{field}'; it has: {', '.join(columns)}")
        rows, time = in_order(columns["timestamp"].astype(float), f"{topic}:timestamp", notes)
        with np.errstate(invalid="ignore"):  # PX4 marks unused fields with signalling NaNs
            series.append(Series(selector, time / 1e6, columns[field][rows].astype(float)))
    notes.append("Times are each topic's timestamp, in us, as PX4 writes them.")
    return series

"""Matches a table's header to its columns."""

import itertools
import re
import unicodedata
from collections.abc import Sequence

from .cells import clock_time, number, with_fractions

Row = list[str]
TIME_NAME = re.compile(
    r"time|stamp|zeit|temps\b|tiempo|^x_value|^(t|ts|[mun]s|secs?|seconds|millis|micros|date)($|[\W_])"
)
_COUNTER_NAME = re.compile(r"(n|k|i|no|nr|id|idx|index|row|sample|step|count(er)?|seq|#)\.?")


def simplified(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def names_first(headers: list[Row], width: int) -> list[Row]:
    """The row of names is the first that fits the columns and tells them apart."""

    def faults(row: Row) -> int:
        return width - len({cell for cell in row[:width] if cell}) + 2 * any(row[width + 1 :])

    names = min(headers, key=lambda row: faults(row) - 1.5 * any(map(_names_time, row)))
    return [names, *(row for row in headers if row is not names)]


def missing_in_front(names: Row, rows: Sequence[Row], width: int, notes: list[str]) -> int:
    """How many of the first columns a header that is shorter than its rows leaves out."""
    rows = [row for row in rows if len(row) == width]
    missing = width - len(names)
    if missing <= 0 or not any(_value(cell) is not None for row in rows for cell in row[-missing:]):
        return 0
    columns = [[*map(_value, with_fractions(column))] for column in zip(*rows, strict=True)]
    time = next((index for index, name in enumerate(names) if _names_time(name)), None)
    if time is None:
        shifted = missing == 1 and _counts(columns[0])
        shifted = shifted and not _COUNTER_NAME.fullmatch(simplified(names[0]))
    else:
        unshifted = _runs_one_way(columns[time]) and not _counts(columns[0])
        shifted = _runs_one_way(columns[time + missing]) and not unshifted
    if shifted:
        notes.append("The header is shorter than the rows, whose first cells only number them.")
    else:
        notes.append(
            f"the header has {len(names)} names for {width} columns, and was taken to name the "
            "first ones; if not, select by number"
        )
    return missing * shifted


def _names_time(name: str) -> bool:
    return bool(TIME_NAME.search(name.lower()))


def _value(cell: str) -> float | None:
    return clock_time(cell) if ":" in cell else number(cell.replace(",", "."), ".")


def _steps(column: Sequence[float | None]) -> list[float]:
    return [b - a for a, b in itertools.pairwise(v for v in column if v is not None)]


def _runs_one_way(column: Sequence[float | None]) -> bool:
    steps = [step for step in _steps(column) if step]
    rising = sum(step > 0 for step in steps)
    return bool(steps) and max(rising, len(steps) - rising) > 0.9 * len(steps)


def _counts(column: Sequence[float | None]) -> bool:
    steps = [step for step in _steps(column) if step]
    return bool(steps) and sum(abs(step) == 1 for step in steps) > 0.9 * len(steps)

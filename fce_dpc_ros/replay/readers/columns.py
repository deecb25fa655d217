"""From a table's cells to the selected numbers and their times."""

import itertools
import math
import re

import numpy as np
from tqdm import tqdm

from ...arrays import Array
from ...errors import DataError
from ..request import Request
from .cells import MISSING, clock_time, decimal_mark, number
from .series import Series
from .table import Table

DAY_S = 86400.0
_TIME_NAME = re.compile(
    r"time|stamp|zeit|temps\b|tiempo|^(t|ts|secs?|seconds|millis|date)($|[\W_])"
)
_UNITS = {
    r"ns|nsecs?|nanoseconds?": 1e-9,
    r"[uµμ]s|usecs?|micros(econds?)?": 1e-6,
    r"ms|msecs?|millis(econds?)?": 1e-3,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
    r"s|secs?|seconds?": 1.0,
}


def read_columns(table: Table, request: Request, notes: list[str]) -> list[Series]:
    selected = [table.find(selector) for selector in request.selectors]
    time_column = _time_column(table, request, selected)
    cells: dict[int, list[str]] = {
        column: [] for column in [*selected, time_column] if column is not None
    }
    lines = []
    for line, row in tqdm(table.rows(), "reading", leave=False, unit=" rows", delay=1):
        lines.append(line)
        for column, kept in cells.items():
            kept.append(row[column])
    decimal, doubtful = decimal_mark(itertools.chain(*cells.values(), *table.sample()))
    decimal = request.decimal or decimal
    if decimal is None:
        raise DataError(
            f"{table.path}: in '{doubtful}' the comma could mark decimals or thousands; "
            "give --decimal , or --decimal ."
        )
    names = table.columns

    def parse(column: int, is_time: bool = False) -> Array:
        values = np.full(len(lines), np.nan)
        for index, cell in enumerate(cells[column]):
            value = clock_time(cell) if is_time and ":" in cell else number(cell, decimal)
            if value is not None and (math.isfinite(value) or not is_time):
                values[index] = value
            elif is_time or (cell and cell.lower() not in MISSING):
                raise DataError(
                    f"{table.path}, line {lines[index]}, column '{names[column]}': '{cell}' is not "
                    f"a {'time' if is_time else 'number'} (with '{decimal}' as the decimal mark); "
                    "mend or remove the line, or see --decimal and --time"
                )
        return values

    if time_column is None:
        assert request.period is not None
        time = request.period * np.arange(len(lines), dtype=float)
    else:
        name, by_clock = names[time_column], ":" in cells[time_column][0]
        time = _in_seconds(parse(time_column, is_time=True), name, by_clock)
        _check_order(time, lines, name)
        notes.append(f"Times are from the column '{name}'.")
    series = []
    for column in selected:
        # A blank cell is a channel that was not sampled then; NaN is one that was, and failed.
        filled = np.array([bool(cell) for cell in cells[column]])
        if not filled.any():
            raise DataError(f"{table.path}: the column '{names[column]}' is empty; select another")
        if not filled.all():
            notes.append(f"{names[column]}: {np.count_nonzero(~filled)} cells are blank")
        name = names[column] if table.names else f"column {column + 1}"
        series.append(Series(name, time[filled], parse(column)[filled]))
    return series


def _time_column(table: Table, request: Request, selected: list[int]) -> int | None:
    if request.time not in (None, "none"):
        return table.find(str(request.time))
    if request.time is None:
        rows = [row for row in table.sample() if len(row) >= len(table.columns)]
        for column, name in enumerate(table.columns):
            cells = [row[column] for row in rows]
            if column not in selected and _looks_like_time(name, cells, table, request):
                return column
    if request.period is None:
        raise DataError(
            f"{table.path} has no time column that can be recognised; give the seconds per row "
            "with --period, or name the column with --time"
        )
    return None


def _looks_like_time(name: str, cells: list[str], table: Table, request: Request) -> bool:
    mark = request.decimal or decimal_mark(cells)[0] or ","
    parsed = (clock_time(cell) if ":" in cell else number(cell, mark) for cell in cells)
    steps = np.diff([value for value in parsed if value is not None])
    if len(steps) < max(len(cells) // 2, 1) or not (steps > 0).any():
        return False
    if ":" in cells[0]:
        return True
    if _TIME_NAME.search(name.lower()):
        return bool(np.mean(steps >= 0) > 0.9)
    # With no name to go by, only a steady ramp that is no row counter will do.
    usual = np.median(steps)
    steady = (steps > 0).all() and np.mean(abs(steps - usual) < 0.1 * usual) > 0.9
    unnamed = name.isdecimal()
    return bool(unnamed and request.period is None and steady and usual % 1 != 0)


def _in_seconds(time: Array, name: str, by_clock: bool) -> Array:
    if by_clock:
        midnights = np.diff(time, prepend=time[0]) < -DAY_S / 2
        return time + DAY_S * np.cumsum(midnights)
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    for pattern, unit in _UNITS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return time * unit
    # Unix time, and a spreadsheet's count of days, give their units away by their size.
    size = np.median(abs(time))
    if 2e4 < size < 8e4 and np.ptp(time) < 5e-4 * len(time):
        return time * DAY_S
    return time * next((unit for unit in (1e-9, 1e-6, 1e-3) if size * unit > 1e8), 1.0)


def _check_order(time: Array, lines: list[int], name: str) -> None:
    stamped = np.flatnonzero((time != 0) | (np.arange(len(time)) == 0))
    steps = np.diff(time[stamped])
    fix = "or ignore the column with --time none and give --period"
    if (steps < 0).any():
        line = lines[stamped[np.argmax(steps < 0) + 1]]
        raise DataError(f"line {line}: '{name}' steps back; sort or split the table there, {fix}")
    if len(steps) and np.mean(steps == 0) > 0.25:
        raise DataError(f"'{name}' is too coarse to tell rows apart; save more digits, {fix}")

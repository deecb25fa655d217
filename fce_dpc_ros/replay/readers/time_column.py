"""Finds a table's times, and reads them as they are written."""

import re
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...errors import DataError
from ..request import TIME_UNITS, Request
from .cells import clock_time, decimal_mark, number, with_fractions
from .header import TIME_NAME
from .series import Doubt
from .table import Table
from .timebase.unit import Unit

DAY_S = 86400.0
_TWO_FIELDS = re.compile(r"\d+:\d\d")


def time_columns(table: Table, request: Request, selected: list[int]) -> list[int]:
    """None, one, or one of whole seconds and one of their fractions."""
    rows = [row for row in table.sample() if len(row) >= len(table.columns) - 1]
    columns = [[row[k] for row in rows if k < len(row)] for k in range(len(table.columns))]
    if request.time == "none":
        candidates = []
    elif request.time is not None:
        candidates = [table.find(request.time)]
    else:
        candidates = [k for k in range(len(columns)) if k not in selected]
    for k in candidates:
        if k + 1 < len(columns) and k + 1 not in selected and _is_split(*columns[k : k + 2]):
            return [k, k + 1]
        if request.time or _looks_like_time(table.titles(k), columns[k], request):
            return [k]
    if request.period is None:
        raise DataError(
            f"{table.path} has no time column that can be recognised; give the seconds per row "
            "with --period, or name the column with --time"
        )
    return []


def _is_split(seconds: Sequence[str], fractions: Sequence[str]) -> bool:
    """As `ros2 topic echo --csv` writes a stamp."""
    pairs = [(a, b) for a, b in zip(seconds, fractions, strict=False) if (a + b).isdecimal()]
    pairs = [(a, b) for a, b in pairs if a and b]
    if len(pairs) < max(0.9 * len(seconds), 3):
        return False
    whole, parts = np.array(pairs, float).T
    steps, carries = np.diff(joined(whole, parts)), np.diff(whole) != 0
    if not 100 < parts.max() < 1e9 or abs(np.sign(steps).sum()) < 0.9 * np.count_nonzero(steps):
        return False
    if not carries.any():
        return bool(parts.max() > 1e6 and whole[0] > 1e8)
    restarts = (np.diff(parts) * steps)[carries] < 0
    return bool(restarts.mean() > 0.8 and carries.mean() < 0.75 and (parts[1:] != parts[0]).any())


def joined(seconds: Array, fractions: Array) -> Array:
    return seconds + fractions / next((m for m in (1e3, 1e6) if np.nanmax(fractions) < m), 1e9)


def _looks_like_time(titles: Sequence[str], cells: list[str], request: Request) -> bool:
    mark = request.decimal or decimal_mark(cells)[0] or ","
    by_clock = is_clock(cells)
    parsed = (
        map(clock_time, with_fractions(cells)) if by_clock else (number(c, mark) for c in cells)
    )
    steps = np.diff([value for value in parsed if value is not None])
    named = any(TIME_NAME.search(title.lower()) for title in titles)
    if by_clock:
        return len(steps) > 0 and bool(steps.any() or named)
    if not steps.any():
        return False
    if named:
        # A duration, such as a loop's, goes up and down. A time may be a little shuffled.
        values = np.cumsum(steps)
        one_way = max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.9
        return bool(one_way or np.ptp(values) > len(steps) / 10 * np.median(abs(steps)) > 0)
    # With no name to go by, only a steady ramp that is no row counter will do.
    steps = steps[steps != 0]
    usual = np.median(steps)
    steady = len(steps) > len(cells) // 3 and np.mean(abs(steps / (usual or 1) - 1) < 0.1) > 0.9
    return bool(titles[0].isdecimal() and request.period is None and steady and usual % 1 != 0)


def is_clock(cells: Sequence[str]) -> bool:
    written = [cell for cell in cells[:100] if cell]
    return 2 * sum(":" in cell for cell in written) > len(written)


def clock_seconds(
    times: Array, cells: Sequence[str], titles: Sequence[str], request: Request
) -> tuple[Array, Unit]:
    """`times` are what `clock_time` made of the cells, with 12:34 as hours and minutes."""
    unit, known = Unit("s", "as a clock shows them"), np.isfinite(times)
    if all(_TWO_FIELDS.fullmatch(cell) for cell in cells if ":" in cell):
        header = " ".join(titles).lower()
        in_minutes = "h:m" in header or (np.diff(times[known]) < -0.9 * DAY_S).any()
        in_seconds = "m:s" in header or np.nanmax(times) >= DAY_S and "h:m" not in header
        if request.time_unit:
            times = times * TIME_UNITS[request.time_unit] / 60
        elif in_seconds:
            times = times / 60
        elif not in_minutes:
            text = (
                f"The time may be misread: '{cells[0]}' could be hours and minutes, or minutes and "
                "seconds. Give the unit of its last field: --time-unit min, or --time-unit s."
            )
            unit = Unit("s", "with 12:34 as hours and minutes", Doubt("time unit", text))
    if np.nanmax(times) < DAY_S:
        times[known] = np.unwrap(times[known], period=DAY_S)
    return times, unit

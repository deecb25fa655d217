"""From a table's cells to the selected numbers and their times."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from tqdm import tqdm

from ...arrays import Array, Indices
from ...errors import DataError
from ..request import TIME_UNITS, Request
from .cells import MISSING, clock_time, decimal_mark, number, with_fractions
from .header import simplified
from .series import Doubt, Series
from .table import Table
from .time_column import clock_seconds, is_clock, joined, time_columns
from .timebase.order import disorder, in_order, with_lost_rows
from .timebase.sources import MOST_SOURCES, labelled_sources
from .timebase.unit import Unit, unit_of
from .validity import valid_values

SPARSE_STAMPS = 0.25  # if more are blank, the logger stamps only some rows


def read_columns(table: Table, request: Request, notes: list[str]) -> list[Series]:
    selected = [table.find(selector) for selector in request.selectors]
    timing = time_columns(table, request, selected)
    labels = [k for k in _label_columns(table) if k not in (*selected, *timing)]
    cells = _Cells(table, request, [*selected, *timing], labels)
    rows, time, doubt = _times(cells, timing, request, notes)
    series: list[Series] = []
    for column in selected:
        # A blank cell is a channel that was not sampled then; NaN is one that was, and failed.
        filled, title = np.array([bool(cell) for cell in cells[column]])[rows], cells.names[column]
        if not filled.any():
            raise DataError(f"{table.path}: the column '{title}' is empty; select another")
        if not filled.all():
            notes.append(f"{title}: {np.count_nonzero(~filled)} cells are blank")
        name, values = title if table.names else f"column {column + 1}", cells.parse(column)
        if len(series) < len(request.outputs):
            readings = valid_values(Series(name, time, values), True, [])
            found = (labelled_sources(cells.names[k], cells[k], readings) for k in labels)
            doubt = next(filter(None, found), doubt)
        series.append(
            Series(name, time[filled], np.append(values, np.nan)[rows][filled], doubt=doubt)
        )
    return series


def _label_columns(table: Table) -> list[int]:
    """Those with a few values, which might tell devices apart."""
    rows = [row for row in table.sample() if len(row) >= len(table.columns)]
    columns = enumerate(zip(*rows, strict=False))
    return [k for k, cells in columns if 1 < len(set(cells)) <= MOST_SOURCES and any(cells)]


class _Cells(dict[int, list[str]]):
    """The text of some columns, in the rows of the source that was asked for."""

    def __init__(
        self, table: Table, request: Request, numeric: Sequence[int], labels: Sequence[int]
    ) -> None:
        super().__init__({column: [] for column in (*numeric, *labels)})
        self.table, self.names, self.lines = table, table.columns, []
        label, wanted = request.source_choice
        source, seen = table.find(label) if label else None, {}
        for line, row in tqdm(table.rows(), "reading", leave=False, unit=" rows", delay=1):
            if source is not None:
                if row[source] not in seen:
                    seen[row[source]] = _same_label(row[source], wanted)
                if not seen[row[source]]:
                    continue
            self.lines.append(line)
            for column, kept in self.items():
                kept.append(row[column])
        if not self.lines:
            some = ", ".join(itertools.islice(seen, MOST_SOURCES))
            raise DataError(f"--source: no row has '{wanted}' in '{label}'; it holds {some}")
        written = itertools.chain(*(self[column] for column in numeric), *table.sample())
        decimal, doubtful = decimal_mark(written)
        if not (decimal := request.decimal or decimal):
            raise DataError(
                f"{table.path}: in '{doubtful}' the comma could mark decimals or thousands; "
                "give --decimal , or --decimal ."
            )
        self.decimal = decimal

    def parse(self, column: int, is_time: bool = False) -> Array:
        values = np.full(len(self.lines), np.nan)
        for index, cell in enumerate(with_fractions(self[column]) if is_time else self[column]):
            value = clock_time(cell) if is_time and ":" in cell else number(cell, self.decimal)
            if value is not None:
                values[index] = value if math.isfinite(value) or not is_time else np.nan
            elif cell and cell.lower() not in MISSING:
                raise DataError(
                    f"{self.table.path}, line {self.lines[index]}, column '{self.names[column]}': "
                    f"'{cell}' is not a {'time' if is_time else 'number'} (with '{self.decimal}' "
                    "as the decimal mark); mend or remove the line, or see --decimal and --time"
                )
        return values


def _same_label(cell: str, wanted: str) -> bool:
    value = number(cell.replace(",", "."), ".")
    return (
        simplified(cell) == simplified(wanted) or value is not None and value == number(wanted, ".")
    )


def _times(
    cells: _Cells, timing: list[int], request: Request, notes: list[str]
) -> tuple[Indices, Array, Doubt | None]:
    """The rows to use in their order, their times in seconds, and any doubt about those."""
    every_row = np.arange(len(cells.lines))
    if not timing:
        assert request.period is not None
        notes.append("Rows were taken to be --period apart.")
        return every_row, request.period * every_row.astype(float), None
    column, unit = timing[0], None
    titles, times = cells.table.titles(column), cells.parse(column, is_time=True)
    stamped = np.flatnonzero(np.isfinite(times))
    if not len(stamped):
        raise DataError(f"the column '{titles[0]}' holds no times; give --time or --period")
    if len(timing) > 1:
        times = joined(times, cells.parse(timing[1], is_time=True))
        unit = Unit("s", "with their fractions in the next column")
    elif is_clock(cells[column]):
        times, unit = clock_seconds(times, cells[column], titles, request)
    elif _is_rostopic(cells.names, column) and not request.time_unit:
        unit = Unit("ns", "as rostopic writes them")
    if len(stamped) < (1 - SPARSE_STAMPS) * len(times):
        times = np.interp(every_row, stamped, times[stamped], np.nan, np.nan)
        notes.append("Only some rows are stamped, so the others were spaced evenly between them.")
    rows, ordered = in_order(times, titles[0], notes)
    unit = unit or unit_of(ordered, titles, request)
    notes.append(f"Times are from the column '{titles[0]}', in {unit.name}, {unit.why}.")
    doubt = disorder(times[rows], titles[0]) or unit.doubt
    return *with_lost_rows(rows, ordered * TIME_UNITS[unit.name]), doubt


def _is_rostopic(names: Sequence[str], column: int) -> bool:
    is_stamp = column == 0 or names[column].endswith(".stamp")
    return is_stamp and names[0] == "time" and all(name.startswith("field") for name in names[1:])

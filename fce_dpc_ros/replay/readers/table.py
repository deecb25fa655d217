"""The text of a CSV or whitespace table: its encoding, separator, header and rows."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path

from ...errors import DataError
from ..request import MAX_COLUMNS
from .cells import MISSING, clock_time, is_value
from .dialects import SNIFFED_LINES, as_plain_table
from .header import missing_in_front, names_first, simplified
from .sizes import check_text

MOST_HEADER_ROWS = 6
WHITESPACE = " "
_MARKS = (
    *((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32")),
    *((codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")),
)
# A spreadsheet's errors, such as #N/A and #DIV/0!, are cells and not comments.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//)")
_COLOUR = re.compile("\x1b\\[[0-9;]*m")  # as a terminal's capture has them


class Table:
    """`names` are the header's, or empty where there is none."""

    def __init__(
        self, path: Path, encoding: str | None, notes: list[str], keeps_all: bool = False
    ) -> None:
        self.path, self._notes = path, notes
        check_text(path, keeps_all)
        text = _decode(path, encoding, notes).lstrip("\ufeff").rstrip("\x1a\0")
        lines = enumerate(re.split(r"\r*\n|\r", _COLOUR.sub("", text)), 1)
        self._lines = [(number, line) for number, line in lines if line.strip(' \t,;|"\u00a0')]
        self._lines = as_plain_table(self._lines, notes)
        self._ends_abruptly = not text.endswith(("\n", "\r"))
        sample = [line for _, line in self._lines[:SNIFFED_LINES] if not _COMMENT.match(line)]
        sample = sample[len(sample) // 3 :]  # past any title
        if (
            widest := max((len(re.findall(r"[^,;|\s]+", line)) for line in sample[:3]), default=0)
        ) > 2 * MAX_COLUMNS:
            raise _too_wide(path, widest)
        self._separator = _separator(sample)
        rows = [row for row in map(self._split, sample) if _numbers(row)]
        if not rows:
            raise DataError(
                f"{path} holds no rows of numbers; give a CSV or whitespace table, or a bag"
            )
        self.width = Counter(map(len, rows)).most_common(1)[0][0]
        if self.width > MAX_COLUMNS:
            raise _too_wide(path, self.width)
        self._find_header(max(_numbers(row) for row in rows if len(row) == self.width))

    def _split(self, line: str) -> list[str]:
        return _split(line, self._separator)

    def _find_header(self, usual_numbers: int) -> None:
        def is_data(line: str) -> bool:
            """Even with a bad cell, which must then be reported and not pass for a header."""
            row = self._split(line)
            numbers = _numbers(row)
            enough = 2 * numbers >= usual_numbers or numbers == sum(map(bool, row)) > 1
            return enough and len(row) >= self.width and not _COMMENT.match(line)

        first = next(index for index, (_, line) in enumerate(self._lines) if is_data(line))
        first = self._past_preamble(first, usual_numbers)
        headers: list[list[str]] = []  # there may be rows of groups, of units and so on
        for _, line in reversed(self._lines[max(first - MOST_HEADER_ROWS, 0) : first]):
            row = self._header_cells(_COMMENT.sub("", line, 1) if _COMMENT.match(line) else line)
            # A title has one cell; the line next to the data may leave names or units blank.
            least = 2 if headers else 1 + (len(row) < self.width)
            if sum(map(bool, row)) < least or (headers and len(row) < self.width - 1):
                break
            if len(row) < self.width and _numbers(row) == len(row):  # a capture began mid-line
                break
            headers.insert(0, row)
        del self._lines[:first]
        self._headers = []
        if any(sum(map(bool, row)) > 1 for row in headers):
            names = names_first(headers, self.width)[0]
            shift = missing_in_front(names, self.sample(), self.width, self._notes)
            self.width = max(self.width, len(names))
            for row in names_first(headers, self.width):
                row = [""] * min(shift, self.width - len(row)) + row
                self._headers.append(row + [""] * (self.width - len(row)))
        self.names = self._headers[0] if self._headers else []

    def _past_preamble(self, first: int, usual_numbers: int) -> int:
        """Lines such as `Gain,1,2` pass for data, until a header follows them."""
        start, in_header = first, False
        for index, (_, line) in enumerate(self._lines[first:SNIFFED_LINES], first):
            row = self._split(line)
            if _numbers(row) >= usual_numbers and len(row) >= self.width:
                break
            in_header = not _numbers(row) and (in_header or sum(map(bool, row)) >= self.width - 1)
            start = index + 1 if in_header and len(row) > 1 else start
        return start

    def _header_cells(self, line: str) -> list[str]:
        if self._separator != WHITESPACE:
            return self._split(line)
        readings = self._split(line), re.split(r"\s{2,}|\t", line.strip())
        shorter = readings[0] if len(readings[0]) == self.width - 1 > 1 else []
        return next((row for row in readings if len(row) == self.width), shorter)

    @cached_property
    def columns(self) -> list[str]:
        """Each column's name, or failing that its number."""
        names = self.names or [""] * self.width
        used = max(len(self._trimmed(row)) for row in [names, *self.sample()])
        return [name or str(number) for number, name in enumerate(names[:used], 1)]

    def titles(self, column: int) -> list[str]:
        """Its name, then whatever the other rows of the header say of it."""
        return [self.columns[column], *(row[column] for row in self._headers[1:] if row[column])]

    @staticmethod
    def _trimmed(row: list[str]) -> list[str]:
        return row[: max((index + 1 for index, cell in enumerate(row) if cell), default=0)]

    def sample(self) -> list[list[str]]:
        return [
            self._split(line) for _, line in self._lines[:SNIFFED_LINES] if not _COMMENT.match(line)
        ]

    def find(self, selector: str) -> int:
        """The position of a column, given its name or its number from 1."""
        columns = range(len(self.columns) if len(self._headers) > 1 else 0)
        in_full = [[" ".join(self.titles(k)[::step]) for k in columns] for step in (1, -1)]
        for simplify in (str, simplified):
            for header in self._headers + in_full:
                found = [i for i, name in enumerate(header) if simplify(name) == simplify(selector)]
                if len(found) > 1:
                    numbers = " and ".join(str(index + 1) for index in found)
                    raise DataError(
                        f"columns {numbers} are both '{selector}'; select one by number"
                    )
                if found:
                    return found[0]
        if selector.isdecimal() and 1 <= int(selector) <= len(self.columns):
            return int(selector) - 1
        listing = ", ".join(f"{number}: {name}" for number, name in enumerate(self.columns, 1))
        hint = "" if self.names else " (it has no header, so select by number)"
        raise DataError(f"no column '{selector}' in {self.path}{hint}; it has {listing}")

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each line's number and cells."""
        skipped = []
        for position, (number, line) in enumerate(self._lines, 1):
            if _COMMENT.match(line):
                continue
            row = self._split(line)
            short = len(row) < self.width
            cut = short and position == len(self._lines) and self._ends_abruptly
            if cut or not any(_is_number(cell) or cell.lower() in MISSING for cell in row):
                skipped.append(number)
            elif any(row[self.width :]) or (short and self._separator == WHITESPACE):
                raise DataError(
                    f"{self.path}, line {number}: {len(row)} cells where other rows have "
                    f"{self.width}, so they cannot be matched to columns; mend or remove the line"
                )
            else:
                yield number, row + [""] * (self.width - len(row))
        if skipped:
            self._notes.append(
                f"left out {len(skipped)} lines that are not data, from line {skipped[0]}"
            )


def _too_wide(path: Path, columns: int) -> DataError:
    return DataError(
        f"{path} has {columns:,} columns, and the limit is {MAX_COLUMNS:,}; keep those that you "
        "need, with one sample to a row"
    )


def _is_number(cell: str) -> bool:
    return is_value(cell) or clock_time(cell) is not None


def _numbers(row: Iterable[str]) -> int:
    return sum(map(_is_number, row))


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        cells = line.split(None if separator == WHITESPACE else separator)
    else:
        if separator == WHITESPACE:
            line = line.replace("\t", " ").strip()
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return []
    return [cell.strip() for cell in cells]


def _separator(lines: list[str]) -> str:
    def numeric_share(separator: str) -> float:
        rows = [_split(line, separator) for line in lines]
        if 2 * sum(sum(map(bool, row)) > 1 for row in rows) <= len(rows):
            return 0.0
        cells = [cell for row in rows for cell in row if cell]
        return sum(map(is_value, cells)) / len(cells)

    # Commas and spaces also occur inside cells, so the other separators are believed first.
    return next((s for s in "\t;|" if numeric_share(s)), max(",", WHITESPACE, key=numeric_share))


def _decode(path: Path, encoding: str | None, notes: list[str]) -> str:
    data = path.read_bytes()
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    start = data[:400]
    if encoding is None and 4 * start.count(0) > len(start):
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise DataError(
                f"{path} cannot be read as {encoding} ({error}); give --encoding"
            ) from error
    notes.append(
        "the table is not UTF-8, so its names were read as cp1252; --encoding changes that"
    )
    return data.decode("cp1252", errors="replace")

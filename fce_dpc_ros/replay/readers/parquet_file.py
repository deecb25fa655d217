"""Reads numbers from one Parquet file, a batch of rows at a time."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import DataError, require

NUMBERS_AT_ONCE = 1_000_000
PROBED_ROWS = 64  # at a time, while the length of a column's lists is not known
_LIST = r"(fixed_size_|large_)?list<\w+: "
_NUMBER = r"u?int\d+|halffloat|float|double|timestamp"


class ParquetFile:
    """A column holds one number in each row, or lists of one length. A null or empty one is NaN."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._parquet = require("pyarrow.parquet", "Reading Parquet")
        self._errors = (OSError, ValueError, KeyError, require("pyarrow", "Parquet").ArrowException)
        with self._opened("") as file:
            self.rows: int = file.metadata.num_rows
            self._types = {field.name: str(field.type) for field in file.schema_arrow}

    @contextlib.contextmanager
    def _opened(self, column: str) -> Iterator[Any]:
        try:
            with self.path.open("rb") as stream:
                yield self._parquet.ParquetFile(stream, pre_buffer=False)
        except DataError:
            raise
        except MemoryError as error:
            raise DataError(
                f"{self.path} needs more memory than there is; keep only the columns that you need"
            ) from error
        except self._errors as error:
            raise DataError(self._damage(column, error)) from error

    def _damage(self, column: str, error: Exception) -> str:
        if isinstance(error, PermissionError | FileNotFoundError):
            return f"cannot read {self.path}: {error.strerror}"
        if column:
            return f"cannot read '{column}' from {self.path}; it is damaged, so copy it again"
        is_pointer = self.path.stat().st_size < 1000 and b"git-lfs" in self.path.read_bytes()
        fix = "run git lfs pull" if is_pointer else "it may be cut short or damaged; copy it again"
        return f"{self.path} is not a whole Parquet file; {fix}"

    @property
    def numeric_columns(self) -> list[str]:
        return [n for n, kind in self._types.items() if re.match(f"({_LIST})?({_NUMBER})", kind)]

    def holds_lists(self, column: str) -> bool:
        return bool(re.match(_LIST, self._types.get(column, "")))

    def list_length(self, column: str) -> int:
        """That of the column's first list with anything in it, or else 0."""
        for cells in self._batches(column, PROBED_ROWS):
            lengths = _lengths(cells)
            if lengths.any():
                return int(lengths[lengths > 0][0])
        return 0

    def _batches(self, column: str, rows: int) -> Iterator[Any]:
        if column not in self.numeric_columns:
            raise DataError(f"{self.path} has no numbers in '{column}'; replay the other files")
        with self._opened(column) as file:
            for batch in file.iter_batches(rows, columns=[column], use_threads=False):
                yield batch.column(0)

    def numbers(self, column: str) -> Array:
        """Shape (rows,). Dates become seconds from the first."""
        if self.holds_lists(column):
            raise DataError(f"the files differ in the form of '{column}'; replay one of them")
        batches = self._batches(column, NUMBERS_AT_ONCE)
        parts = [cells.to_numpy(zero_copy_only=False) for cells in batches]
        values = np.concatenate(parts) if parts else np.zeros(0)
        if values.dtype.kind == "M":
            values = (values - values[0]) / np.timedelta64(1, "s")
        return np.asarray(values, float)

    def elements(self, column: str, length: int, places: Sequence[int], most: int) -> Array:
        """Shape (rows, places), from lists of that `length`. It stops after `most` rows."""
        if not self.holds_lists(column):
            raise DataError(f"the files differ in the form of '{column}'; replay one of them")
        parts = [np.zeros((0, len(places)))]
        for cells in self._batches(column, max(NUMBERS_AT_ONCE // length, 1)):
            lengths = _lengths(cells)
            if not np.isin(lengths, (0, length)).all():
                raise DataError(
                    f"{self.path}: the lists in '{column}' differ in length; select another"
                )
            whole = cells.flatten().to_numpy(zero_copy_only=False).reshape(-1, length)
            rows = np.full((len(cells), len(places)), np.nan)
            rows[lengths > 0] = whole[:, places]
            parts.append(rows)
            if sum(map(len, parts)) >= most:
                break
        return np.concatenate(parts)[:most]


def _lengths(cells: Any) -> Array:
    return np.asarray(cells.value_lengths().fill_null(0).to_numpy())

"""Parquet tables, and LeRobot's episodes and datasets, which are made of them."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import DataError, require
from ...settings.parameters import MAX_CHANNELS
from ..request import MAX_COLUMNS, TIME_UNITS, Request, check_size
from .header import TIME_NAME
from .series import Series
from .timebase.unit import unit_of

# Datasets that are made for openpi have the second names.
ACTIONS, STATES, EPISODE = ("action", "actions"), ("observation.state", "state"), "episode_index"
EPISODE_GAP = 15  # periods put between episodes, which is more than is ever learnt across
NUMBERED = "joint "  # before the number of one that has no name
PARKED = 0.01  # of the spread of the joint that moves most
_MAGIC = b"PAR1"


def is_parquet(path: Path) -> bool:
    if path.is_dir():
        return any(path.glob("data/**/*.parquet")) or any(path.glob("*.parquet"))
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == _MAGIC


class Dataset:
    """`columns` maps each number's name to its column, and to its place if that holds lists."""

    def __init__(self, path: Path) -> None:
        self._parquet, self.path = require("pyarrow.parquet", "Reading Parquet"), path
        folder = path / "data" if (path / "data").is_dir() else path
        self._files = sorted(folder.rglob("*.parquet")) if path.is_dir() else [path]
        self._info = _metadata(path)
        self.rows = sum(self._open(file).metadata.num_rows for file in self._files)
        check_size(self.rows, "replay fewer of its files")
        self.columns: dict[str, tuple[str, int | None]] = {}
        self._elements: dict[str, list[str]] = {}
        for column in self._numeric_columns():
            values = self._read(self._files[0], column, first_only=True)
            if values.ndim == 1:
                self.columns[column] = column, None
                continue
            self._elements[column] = names = self._names(column, values.shape[1])
            self.columns |= {f"{column}[{name}]": (column, k) for k, name in enumerate(names)}
        if len(self.columns) > MAX_COLUMNS:
            raise DataError(
                f"{path} has over {MAX_COLUMNS:,} numbers in a row; keep those you need"
            )

    def _open(self, file: Path) -> Any:
        try:
            return self._parquet.ParquetFile(file)
        except (OSError, ValueError) as error:
            is_pointer = file.stat().st_size < 1000 and b"git-lfs" in file.read_bytes()
            fix = "run git lfs pull" if is_pointer else "it may be cut short; copy it again"
            raise DataError(f"{file} is not a whole Parquet file; {fix}") from error

    def _numeric_columns(self) -> list[str]:
        kinds = r"((fixed_size_|large_)?list<\w+: )?(u?int\d+|halffloat|float|double|timestamp)"
        schema = self._open(self._files[0]).schema_arrow
        return [field.name for field in schema if re.match(kinds, str(field.type))]

    def _read(self, file: Path, column: str, first_only: bool = False) -> Array:
        try:
            opened = self._open(file)
            if first_only:
                cells = next(opened.iter_batches(1, columns=[column]))[column]
            else:
                cells = opened.read([column])[column].combine_chunks()
            if "list" not in str(cells.type):
                values = cells.to_numpy(zero_copy_only=False)
                is_time = values.dtype.kind == "M"
                return np.asarray(
                    (values - values[0]) / np.timedelta64(1, "s") if is_time else values, float
                )
            lengths = cells.value_lengths().fill_null(0).to_numpy()
            rows = np.full((len(cells), lengths.max()), np.nan)
            if not np.isin(lengths, (0, lengths.max())).all():
                raise DataError(f"{file}: the lists in '{column}' differ in length; select another")
            rows[lengths > 0] = (
                cells.flatten().to_numpy(zero_copy_only=False).reshape(-1, lengths.max())
            )
            return rows
        except DataError:
            raise
        except (OSError, ValueError, KeyError, StopIteration) as error:
            raise DataError(
                f"cannot read '{column}' from {file}; it is empty or damaged"
            ) from error

    def _names(self, column: str, count: int) -> list[str]:
        names = self._info.get("features", {}).get(column, {}).get("names")
        while isinstance(names, dict | list) and len(names) == 1 and count > 1:  # {"motors": […]}
            names = next(iter(names.values() if isinstance(names, dict) else names))
        is_usable = isinstance(names, list) and len(set(map(str, names))) == len(names) == count
        return [str(each) for each in (names if is_usable else range(count))]

    def joints(self, notes: list[str], most: int = MAX_CHANNELS) -> list[tuple[str, str, str]]:
        """For a LeRobot episode: each joint's name, and those of its measurement and command."""
        state, action = (
            min(each, key=lambda c: c not in self._elements) for each in (STATES, ACTIONS)
        )
        states, actions = (self._elements.get(column, []) for column in (state, action))
        pairs = [(name, name) for name in actions if name in states]
        if not pairs and len(states) == len(actions):
            pairs = list(zip(states, actions, strict=True))
        if pairs and (left := [name for name in actions if name not in dict(pairs).values()]):
            notes.append(
                f"left out {', '.join(left)}, which '{state}' does not name; pair each as "
                f"--input '{action}[NAME]' --output '{state}[NAME]'"
            )
        if len(pairs) > most:
            notes.append(
                f"only {most} of {len(pairs)} joints were replayed, the first that move; "
                f"select others with --output '{state}[NAME]' --input '{action}[NAME]'"
            )
            spreads = dict(zip(actions, np.nanstd(self._whole(action), axis=0), strict=True))
            least = PARKED * max(spreads.values())
            pairs = sorted(pairs, key=lambda pair: spreads[pair[1]] < least)[:most]
        return [
            (NUMBERED + a if a.isdecimal() else a, f"{state}[{a}]", f"{action}[{b}]")
            for a, b in pairs
        ]

    def series(self, request: Request, notes: list[str]) -> list[Series]:
        found = [self._find(selector) for selector in request.selectors]
        columns = {column: self._whole(column) for column in {column for column, _ in found}}
        time = self._times(request, notes)
        return [
            Series(name, time, columns[column] if k is None else columns[column][:, k])
            for name, (column, k) in zip(request.selectors, found, strict=True)
        ]

    def _find(self, selector: str) -> tuple[str, int | None]:
        column, _, place = selector.removesuffix("]").rpartition("[")
        if selector in self.columns:
            return self.columns[selector]
        if place.isdecimal() and int(place) < len(self._elements.get(column, ())):
            return column, int(place)
        raise DataError(f"no column '{selector}' in {self.path}; it has {', '.join(self.columns)}")

    def _whole(self, column: str) -> Array:
        parts = [self._read(file, column) for file in self._files]
        if len({part.shape[1:] for part in parts}) > 1:
            raise DataError(f"the files differ in the length of '{column}'; replay one of them")
        return np.concatenate(parts)

    def _times(self, request: Request, notes: list[str]) -> Array:
        """Each episode's, or file's, begin a gap after those of the one before."""
        named = (name for name in self.columns if TIME_NAME.search(name.lower()))
        title = None if request.time == "none" else request.time or next(named, None)
        if title is None and not request.period:
            raise DataError(f"{self.path} has no column of times; give --time or --period")
        time = np.arange(self.rows) * (request.period or 0.0)
        if title:
            column, place = self._find(title)
            time = self._whole(column).reshape(self.rows, -1)[:, place or 0]
        if not np.isfinite(time).all() or self.rows < 2:
            raise DataError(f"{self.path} lacks times; give --time none and --period")
        starts = np.cumsum([self._open(file).metadata.num_rows for file in self._files])[:-1]
        if EPISODE in self.columns:
            starts = np.union1d(starts, np.flatnonzero(np.diff(self._whole(EPISODE))) + 1)
        steps = np.diff(time)
        steps[starts.astype(int) - 1] = EPISODE_GAP * np.median(steps)
        time = np.append(0.0, np.cumsum(steps))
        if len(starts):
            notes.append(f"It has {len(starts) + 1} episodes, and nothing was learnt across them.")
        is_lerobot = any(column in self._elements for column in ACTIONS)
        is_in_seconds = not title or (is_lerobot and not request.time_unit)
        return (
            time * TIME_UNITS["s" if is_in_seconds else unit_of(time, [title or ""], request).name]
        )


def _metadata(path: Path) -> dict[str, Any]:
    """A dataset's `meta/info.json`, which lies up to three folders above an episode."""
    for folder in [path, *path.resolve().parents][:4]:
        if (file := folder / "meta" / "info.json").is_file():
            try:
                info = json.loads(file.read_text("utf-8-sig"))
                if all(isinstance(each, dict) for each in info["features"].values()):
                    return dict(info)
            except (ValueError, KeyError, TypeError, AttributeError):
                break
    return {}

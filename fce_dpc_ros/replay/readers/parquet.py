"""Parquet tables, and LeRobot's episodes and datasets, which are made of them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import DataError
from ...settings.parameters import MAX_CHANNELS
from ..request import MAX_COLUMNS, TIME_UNITS, Request, check_size
from .header import TIME_NAME
from .lerobot import ACTIONS, EPISODE, STATES, TIMESTAMP, Metadata
from .pairing import Pair, pairs_of
from .parquet_file import ParquetFile
from .series import Series
from .timebase.unit import unit_of

EPISODE_GAP = 15  # periods put between episodes, which is more than is ever learnt across
NUMBERED = "joint "  # before the number of one that has no name
PARKED = 0.01  # of the spread of the joint that moves most
PAIRED_ROWS = 10_000  # from which actions and states are paired
MOST_PAIRED = 200  # elements of either
SAME_RATE = 2.0  # the largest ratio between a dataset's `fps` and the rate of its times in seconds
_MAGIC = b"PAR1"


def is_parquet(path: Path) -> bool:
    if path.is_dir():
        return any(path.glob("data/**/*.parquet")) or any(path.glob("*.parquet"))
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == _MAGIC


class Dataset:
    """One file, or a folder of them.

    Attributes:
        columns: maps each number's name to its column, and to its place if that holds lists.
        is_lerobot: whether it has LeRobot's columns of actions and states.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.metadata = Metadata(path)
        folder = path / "data" if (path / "data").is_dir() else path
        paths = sorted(folder.rglob("*.parquet")) if path.is_dir() else [path]
        if not paths:
            raise DataError(f"{folder} holds no Parquet file; name the file or its own folder")
        self._files = [ParquetFile(each) for each in paths]
        self.rows = sum(file.rows for file in self._files)
        check_size(self.rows, "replay fewer of its files")

        self.columns: dict[str, tuple[str, int | None]] = {}
        self._elements: dict[str, list[str]] = {}  # the names within each column
        for column in self._files[0].numeric_columns:
            self._add(column)
        self._action = next((each for each in ACTIONS if each in self._elements), "")
        self._state = next((each for each in STATES if each in self._elements), "")
        self.is_lerobot = bool(self._action and self._state)

    def _add(self, column: str) -> None:
        """A column whose lists are all empty has no numbers, and is left out."""
        if not self._files[0].holds_lists(column):
            self.columns[column] = column, None
            self._elements[column] = self.metadata.names(column, 1)
            return
        length = next(filter(None, (file.list_length(column) for file in self._files)), 0)
        if len(self.columns) + length > MAX_COLUMNS:
            raise DataError(
                f"{self.path} has over {MAX_COLUMNS:,} numbers in a row; keep those you need"
            )
        if length:
            self._elements[column] = names = self.metadata.names(column, length)
            self.columns |= {f"{column}[{name}]": (column, k) for k, name in enumerate(names)}

    def joints(self, notes: list[str], most: int = MAX_CHANNELS) -> list[tuple[str, str, str]]:
        """For a LeRobot episode: each joint's name, and those of its measurement and command."""
        if not self.is_lerobot:
            return []
        actions = self._elements[self._action]
        states = self._elements[self._state]
        if max(len(actions), len(states)) > MOST_PAIRED:
            raise DataError(f"there are too many actions or states to pair; {self._how_to_pair}")
        commands = self._read(self._action, range(len(actions)), PAIRED_ROWS)
        measured = self._read(self._state, range(len(states)), PAIRED_ROWS)
        pairs = pairs_of(actions, states, commands, measured)
        self._explain(pairs, notes)

        if len(pairs) > most:
            notes.append(
                f"only {most} of {len(pairs)} joints were replayed, the first that move; "
                f"to select others, {self._how_to_pair}"
            )
            spreads = np.nanstd(commands, axis=0)
            pairs.sort(key=lambda pair: spreads[pair.action] < PARKED * spreads.max())
        return [self._joint(states[pair.state], actions[pair.action]) for pair in pairs[:most]]

    def _joint(self, state: str, action: str) -> tuple[str, str, str]:
        name = next((each for each in (state, action) if not each.isdecimal()), NUMBERED + state)
        return name, f"{self._state}[{state}]", f"{self._action}[{action}]"

    @property
    def _how_to_pair(self) -> str:
        return f"give each pair as --input '{self._action}[NAME]' --output '{self._state}[NAME]'"

    def _explain(self, pairs: list[Pair], notes: list[str]) -> None:
        actions = self._elements[self._action]
        states = self._elements[self._state]
        if not pairs:
            raise DataError(
                f"which state does each action command? No state has an action's name, or follows "
                f"one. The actions are {', '.join(actions)}, and the states {', '.join(states)}; "
                f"{self._how_to_pair}"
            )
        for basis, how in (
            ("motion", "by how they move"),
            ("order", "in order, for want of names"),
        ):
            listed = [f"{actions[p.action]} → {states[p.state]}" for p in pairs if p.basis == basis]
            if listed:
                notes.append(f"These actions and states were paired {how}: {', '.join(listed)}.")
        paired = {pair.action for pair in pairs}
        if left := [name for k, name in enumerate(actions) if k not in paired]:
            notes.append(
                f"left out {', '.join(left)} of the actions, since no one state has that name or "
                f"follows it; {self._how_to_pair}"
            )

    def series(self, request: Request, notes: list[str]) -> list[Series]:
        found = [self._find(selector) for selector in request.selectors]
        values = {}
        for column in {column for column, _ in found}:
            places = sorted({place for each, place in found if each == column})
            for place, own in zip(places, self._read(column, places).T, strict=True):
                values[column, place] = own
        time = self._times(request, notes)
        pairs = zip(request.selectors, found, strict=True)
        return [Series(name, time, values[where]) for name, where in pairs]

    def _find(self, selector: str) -> tuple[str, int]:
        """Its column, and its place there. That is 0 in a column of single numbers."""
        if selector in self.columns:
            column, place = self.columns[selector]
            return column, place or 0
        column, _, element = selector.removesuffix("]").rpartition("[")
        elements = self._elements.get(column, [])
        if element in elements:
            return column, elements.index(element)
        if element.isdecimal() and int(element) < len(elements):
            return column, int(element)
        raise DataError(f"no column '{selector}' in {self.path}; it has {', '.join(self.columns)}")

    def _read(self, column: str, places: Sequence[int], most: int | None = None) -> Array:
        """Shape (rows, places), from the first row until there are `most`."""
        parts = [np.zeros((0, len(places)))]
        left = self.rows if most is None else most
        for file in self._files:
            if left <= 0:
                break
            if column in self.columns:
                parts.append(file.numbers(column)[:left, None])
            else:
                parts.append(file.elements(column, len(self._elements[column]), places, left))
            left -= len(parts[-1])
        return np.concatenate(parts)

    def _values(self, selector: str) -> Array:
        column, place = self._find(selector)
        return self._read(column, [place])[:, 0]

    def _time_column(self, request: Request) -> str:
        """Empty if the rows are spaced by `--period`."""
        if request.time:
            title = "" if request.time == "none" else request.time
        else:
            named = [name for name in self.columns if TIME_NAME.search(name.lower())]
            title = min(named, key=lambda name: name.partition("[")[0] != TIMESTAMP, default="")
        if not (title or request.period):
            raise DataError(f"{self.path} has no column of times; give --time or --period")
        return title

    def _times(self, request: Request, notes: list[str]) -> Array:
        """Each episode's, or file's, begin a gap after those of the one before."""
        title = self._time_column(request)
        time: Array = np.arange(self.rows, dtype=float) * (request.period or 0.0)
        if title:
            time = self._values(title)
        if not np.isfinite(time).all() or self.rows < 2:
            raise DataError(f"{self.path} lacks times; give --time none and --period")
        starts = np.cumsum([file.rows for file in self._files])
        if EPISODE in self.columns:
            starts = np.append(starts, np.flatnonzero(np.diff(self._values(EPISODE))) + 1)
        starts = np.unique(starts[(starts > 0) & (starts < self.rows)])
        steps = np.diff(time)
        usual_step = float(np.median(steps))
        steps[starts - 1] = EPISODE_GAP * usual_step
        time = np.append(0.0, np.cumsum(steps))
        if len(starts):
            notes.append(f"It has {len(starts) + 1} episodes, and nothing was learnt across them.")
        if not title or (not request.time_unit and self._is_in_seconds(title, usual_step)):
            return time
        return time * TIME_UNITS[unit_of(time, [title], request).name]

    def _is_in_seconds(self, title: str, usual_step: float) -> bool:
        """LeRobot's own timestamps are. Those of a converted dataset may not be."""
        if fps := self.metadata.fps:
            return 1 / SAME_RATE < usual_step * fps < SAME_RATE
        return bool(self._action) and title == TIMESTAMP and usual_step <= 1

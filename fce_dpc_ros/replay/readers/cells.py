"""Numbers and times as people write them in tables."""

import contextlib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import datetime, timezone

MISSING = {"nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?"}
_SPACES = str.maketrans({"\u2212": "-", "\u00a0": "", "\u202f": "", "\u2009": "", "\u200b": ""})
_TIME_OF_DAY = re.compile(r"(?<![\d:])(\d+):(\d\d?)(?::(\d\d?(?:[.,]\d+)?))?\s*([ap]m)?", re.I)
_FOURTH_FIELD = re.compile(r"(\d:\d\d:\d\d):(\d+)$")
_TRUTHS = {"true": 1.0, "false": 0.0}
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.I)


def _grouped(separator: str, decimal: str) -> re.Pattern[str]:
    return re.compile(rf"[+-]?[1-9]\d{{0,2}}([{separator} ']\d{{3}})+([{decimal}]\d*)?")


_GROUPED = {".": _grouped(",", "."), ",": _grouped(".", ",")}


def number(cell: str, decimal: str) -> float | None:
    """The cell's value with this decimal mark, or None if it is not a number."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell.translate(_SPACES))
    other = "," if decimal == "." else "."
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(f"[{other} ']", "", cell)
    if other in cell:
        return None
    cell = cell.replace(",", ".")
    return float(cell) if _PLAIN.fullmatch(cell) else _TRUTHS.get(cell.lower())


def is_value(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def decimal_mark(cells: Iterable[str]) -> tuple[str | None, str]:
    """The mark that the cells prove; or None, with a cell that could be read either way."""
    doubtful = ""
    for cell in cells:
        if "," in cell or "." in cell:
            with_point, with_comma = number(cell, "."), number(cell, ",")
            if (with_point is None) != (with_comma is None):
                return ("." if with_comma is None else ","), ""
            if "," in cell and with_point is not None:
                doubtful = doubtful or cell
    return (None, doubtful) if doubtful else (".", "")


def with_fractions(cells: Sequence[str]) -> Sequence[str]:
    """hh:mm:ss:mmm as hh:mm:ss.mmm, also where the milliseconds lack their leading zeros."""
    width = max((len(match[2]) for match in map(_FOURTH_FIELD.search, cells) if match), default=0)
    if not width:
        return cells
    return [_FOURTH_FIELD.sub(lambda m: f"{m[1]}.{m[2].zfill(width)}", cell) for cell in cells]


def clock_time(cell: str) -> float | None:
    """Seconds for an ISO date and time; or seconds since midnight, whatever the date's form."""
    match = _TIME_OF_DAY.search(cell)
    if not match:
        return None
    hours, minutes, seconds, half = match.groups()
    if seconds is None and match.end() < len(cell) and cell[match.end()] in ".,":  # 12:34.5
        return 60 * int(hours) + (number(cell[match.start(2) :].replace(",", "."), ".") or 0.0)
    hour = int(hours) % 12 + 12 * (half.lower() == "pm") if half else int(hours)
    time = 3600 * hour + 60 * int(minutes) + float((seconds or "0").replace(",", "."))
    with contextlib.suppress(ValueError):
        day = datetime.strptime(cell[:10].replace("/", "-"), "%Y-%m-%d")
        zone = re.fullmatch(r"\s*([+-])(\d\d):?(\d\d)", cell[match.end() :])
        offset = int(zone[1] + "60") * (60 * int(zone[2]) + int(zone[3])) if zone else 0
        return day.replace(tzinfo=timezone.utc).timestamp() + time - offset
    return time

"""Rewrites the lines of a logger's own format as those of a plain table, with tabs."""

import re

from ...errors import DataError
from .cells import clock_time, number

Lines = list[tuple[int, str]]  # with their numbers in the file
SNIFFED_LINES = 300
_STAMPED = re.compile(r"\s*(?:\[\s*([\d:.,/T -]+)\]|([\d:.,/T -]+?)\s*-?>)\s*(.*)")
_PAIR = re.compile(
    r"([^\W\d][^:=,;|\t]*?)\s*[:=]\s*"
    r"([-+−]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?|true|false|nan|-?inf)(?![\d:])",
    re.IGNORECASE,
)


def as_plain_table(lines: Lines, notes: list[str]) -> Lines:
    if lines and lines[0][1].startswith("LabVIEW Measurement"):
        notes.append("The file is a LabVIEW measurement.")
        return _labview(lines)
    sample = [line for _, line in lines[:SNIFFED_LINES]]
    stamped = 2 * sum(bool(_STAMPED.fullmatch(line)) for line in sample) > len(sample)
    if 2 * sum(bool(_pairs(_unstamped(line)[1])) for line in sample) > len(sample):
        notes.append("The lines hold names and values, as from a serial monitor.")
        return _named_values(lines)
    return _stamped_rows(lines) if stamped else lines


def _unstamped(line: str) -> tuple[str, str]:
    match = _STAMPED.fullmatch(line)
    return ((match[1] or match[2]).strip(), match[3]) if match else ("", line)


def _pairs(text: str) -> dict[str, str]:
    """None unless they account for every digit, which a table with a remark in it does not."""
    if re.search(r"\d", _PAIR.sub("", text)):
        return {}
    return {name.strip(): value for name, value in _PAIR.findall(text)}


def _named_values(lines: Lines) -> Lines:
    """A sample may be printed over several lines; it ends where a name comes again."""
    rows: list[tuple[int, str, dict[str, str]]] = []
    counts: dict[str, int] = {}
    for line, text in lines:
        stamp, text = _unstamped(text)
        pairs = _pairs(text)
        for name in pairs:
            counts[name] = counts.get(name, 0) + 1
        if pairs and (not rows or not pairs.keys().isdisjoint(rows[-1][2])):
            rows.append((line, stamp, pairs))
        elif pairs:
            rows[-1][2].update(pairs)
    names = [name for name, count in counts.items() if count > 1]  # the rest are cut or garbled
    stamps = any(stamp for _, stamp, _ in rows)
    header = ["arrival time" if "time" in names else "time"] * stamps + names
    body = (
        (line, "\t".join([stamp] * stamps + [pairs.get(name, "") for name in names]))
        for line, stamp, pairs in rows
    )
    return [(0, "\t".join(header)), *body]


def _stamped_rows(lines: Lines) -> Lines:
    """A serial monitor's stamp becomes the first cell. On a header's line it is a name."""
    parts = [(line, *_unstamped(text)) for line, text in lines]
    middle = parts[len(parts) // 2][2]
    separator = next((each for each in "\t;|," if each in middle), " ")
    return [
        (line, (stamp if re.match(r"[-+.\d]", text) else "arrival_time") + separator + text)
        for line, stamp, text in parts
        if stamp
    ]


def _labview(lines: Lines) -> Lines:
    """Each segment has a header of its own, and may leave its times to be counted from it."""
    separator = "," if lines[0][1].startswith("LabVIEW Measurement,") else "\t"
    header: dict[str, list[str]] = {}
    table: Lines = []
    start, row, origin = 0.0, 0, (0.0, 0.0)
    for line, text in lines:
        key, *cells = (cell.strip() for cell in text.split(separator))
        if key == "X_Value":
            offset, clock = _figure(header, "X0") or 0.0, clock_time(header.get("Time", [""])[0])
            if not table:
                table.append((line, "\t".join(["X_Value (s)", *cells])))
                origin = offset, clock or 0.0
            start, row = offset + ((clock or 0.0) - origin[1]) * (offset == origin[0]), 0
        elif key[:1].isalpha() or key.startswith("***"):
            header[key] = [cell for cell in cells if cell] or [""]
        elif table:
            step = _figure(header, "Delta_X")
            if not key and step:
                mark = header.get("Decimal_Separator", ["."])[0]
                key = repr(start + row * step).replace(".", mark)
            table.append((line, "\t".join([key, *cells])))
            row += 1
    counted = header.get("X_Columns") != ["One"]
    if counted and len(set(header.get("Delta_X", ()))) > 1:
        raise DataError("the LabVIEW file's channels differ in Delta_X; save them at one rate")
    return table


def _figure(header: dict[str, list[str]], key: str) -> float | None:
    return number(header.get(key, [""])[0].replace(",", "."), ".")

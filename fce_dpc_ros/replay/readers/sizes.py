"""Refuses a file that is too large, or is not text, before any memory is spent on it."""

import re
from pathlib import Path

from ...errors import DataError
from .. import request

CHUNK_BYTES, MAX_BYTES = 2**20, 2**30
BINARY_SHARE = 0.03  # of control characters; a noisy serial line has fewer
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
_BINARIES = (b"PAR1", b"ARROW1", b"\x89HDF", b"\x93NUMPY", b"\x89PNG", b"MATLAB 5", b"\x80\x04\x95")
_CONTROLS = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_BYTE_ORDER_MARKS = (b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff")


def check_text(path: Path, keeps_all: bool) -> None:
    """If the request `keeps_all` rows, the limit on samples is the limit on rows."""
    with path.open("rb") as file:
        chunk = file.read(CHUNK_BYTES)
        if chunk.startswith(_ARCHIVES):
            raise DataError(f"{path} is a spreadsheet or an archive; save or unpack it as CSV")
        if chunk.startswith(b"version https://git-lfs"):
            raise DataError(f"{path} is only a pointer to its data; run git lfs pull")
        has_controls = len(_CONTROLS.findall(chunk)) > BINARY_SHARE * len(chunk) + 8
        if chunk.startswith(_BINARIES) or (
            has_controls and not chunk.startswith(_BYTE_ORDER_MARKS)
        ):
            raise DataError(f"{path} is a binary file; give a bag, a ULog, Parquet, or a CSV table")
        if path.stat().st_size > MAX_BYTES:
            raise DataError(
                f"{path} is over {MAX_BYTES // 2**30} GiB, the limit for a table; cut it"
            )
        most, rows, length = request.MAX_SAMPLES * (1 if keeps_all else request.REDUCED_ROWS), 0, 0
        while chunk:
            lines = re.split(rb"[\r\n]+", chunk.replace(b"\0", b""))
            if max(length + len(lines[0]), *map(len, lines)) > request.MAX_LINE_BYTES:
                raise DataError(
                    f"{path} has a line of over {request.MAX_LINE_BYTES:,} bytes, the limit; give "
                    f"one sample to a line, in at most {request.MAX_COLUMNS:,} columns"
                )
            rows, length = rows + len(lines) - 1, len(lines[-1]) + length * (len(lines) == 1)
            if rows > 1.01 * most:  # Some of them are headers and comments.
                fix = "give a longer --period or a window, or " * keeps_all
                raise DataError(f"{path} has over {most:,} rows, the limit; {fix}cut it in parts")
            chunk = file.read(CHUNK_BYTES)

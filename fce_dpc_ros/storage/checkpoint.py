"""The checkpoint file: a JSON header, raw numbers and a checksum. Loading one runs no code.

    b"FCEDPC\\r\\n" | version: u32 | header length: u32 | header | float64 arrays | SHA-256

Numbers are little-endian. In the header an array stands as {"shape": [...], "offset": n}, where
n counts numbers from the start of the arrays.
"""

import hashlib
import json
import math
import os
import struct
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, State
from ..errors import CheckpointError

MAGIC = b"FCEDPC\r\n"
VERSION = 10
MAX_BYTES = 320 * 2**20  # above the largest controller that the parameters allow
_PREFIX = struct.Struct("<8sII")
_DIGEST_BYTES = 32


def encode(state: State) -> bytes:
    arrays: list[Array] = []

    def describe(array: Array) -> dict[str, Any]:
        offset = sum(earlier.size for earlier in arrays)
        arrays.append(array)
        return {"shape": array.shape, "offset": offset}

    header = json.dumps(state, default=describe).encode()
    parts = [_PREFIX.pack(MAGIC, VERSION, len(header)), header]
    body = b"".join(parts + [np.asarray(array, "<f8").tobytes() for array in arrays])
    return body + hashlib.sha256(body).digest()


def decode(data: bytes) -> State:
    if len(data) < _PREFIX.size + _DIGEST_BYTES or not data.startswith(MAGIC):
        raise CheckpointError("it is not a checkpoint, or it is cut short")
    _, version, length = _PREFIX.unpack_from(data)
    if version > VERSION:
        raise CheckpointError(f"its format is version {version}; upgrade fce_dpc_ros to read it")
    body = memoryview(data)[:-_DIGEST_BYTES]
    if hashlib.sha256(body).digest() != data[-_DIGEST_BYTES:]:
        raise CheckpointError("it is corrupt: the checksum does not match")
    start = _PREFIX.size + length

    def array_or_mapping(entry: dict[str, Any]) -> Any:
        if set(entry) != {"shape", "offset"}:
            return entry
        numbers = np.frombuffer(body, "<f8", math.prod(entry["shape"]), start + 8 * entry["offset"])
        return numbers.reshape(entry["shape"]).astype(float)

    try:
        return dict(json.loads(bytes(body[_PREFIX.size : start]), object_hook=array_or_mapping))
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise CheckpointError(f"its header is malformed: {error}") from error


def read(path: str | Path) -> State:
    try:
        size = os.stat(path).st_size
        if size > MAX_BYTES:
            raise CheckpointError(f"it is too large: {size} bytes, where the limit is {MAX_BYTES}")
        return decode(Path(path).read_bytes())
    except OSError as error:
        raise CheckpointError(error.strerror or str(error)) from error


def write(path: str | Path, state: State) -> None:
    """Replace `path` in one step: a crash at any moment leaves the old file or the new one."""
    path = Path(path).resolve()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor, draft = tempfile.mkstemp(".partial", f".{path.name}.", path.parent)
        try:
            with open(descriptor, "wb") as file:
                file.write(encode(state))
                file.flush()
                os.fsync(descriptor)
            os.replace(draft, path)
        finally:
            Path(draft).unlink(missing_ok=True)
        if os.name == "posix":  # Windows cannot open a folder.
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
    except OSError as error:
        raise CheckpointError(
            f"cannot write the checkpoint {path}: {error.strerror}; choose a writable place"
        ) from error


def fill_arrays(arrays: dict[str, Array], state: State) -> None:
    """Copy saved arrays into live ones of the same names."""
    for name, array in arrays.items():
        if state[name].shape != array.shape or not np.isfinite(state[name]).all():
            raise CheckpointError(f"its '{name}' has the wrong shape or is not finite")
        array[:] = state[name]

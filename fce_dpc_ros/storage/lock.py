"""Keeps two live nodes from saving over each other's checkpoint."""

import fcntl
import os
from pathlib import Path
from typing import TextIO

from ..errors import CheckpointError


class Lock:
    """Held on a file beside the checkpoint, until `release` or the end of the process."""

    def __init__(self, checkpoint: Path) -> None:
        self._checkpoint = checkpoint.resolve()
        self._file: TextIO | None = None

    def acquire(self) -> None:
        """Where the folder cannot be written nothing is held, but nothing can be saved either."""
        if self._file:
            return
        try:
            self._checkpoint.parent.mkdir(parents=True, exist_ok=True)
            file = self._checkpoint.with_name(f".{self._checkpoint.name}.lock").open("a+")
        except OSError:
            return
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            with file:
                file.seek(0)
                raise CheckpointError(
                    f"the checkpoint {self._checkpoint} is in use by process {file.read(20)}; stop "
                    "that node, or give each node a checkpoint_file of its own"
                ) from None
        except OSError:
            pass  # a file system with no locks
        file.truncate(0)
        print(os.getpid(), end="", file=file, flush=True)
        self._file = file

    def release(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

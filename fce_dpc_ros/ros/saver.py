"""Writes checkpoints on a thread of its own, so that a slow disk never delays a command."""

import glob
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from ..errors import CheckpointError
from ..loop.supervisor import Supervisor
from ..settings.parameters import Settings
from ..storage import checkpoint
from ..storage.lock import Lock


def checkpoint_path(settings: Settings) -> Path | None:
    return Path(settings.checkpoint_file).expanduser() if settings.checkpoint_file else None


class Saver:
    def __init__(
        self, supervisor: Supervisor, lock: Lock | None = None, topics: dict[str, str] | None = None
    ) -> None:
        self._topics = {"topics": topics} if topics else {}
        self._lock = lock
        self._supervisor = supervisor
        settings = supervisor.controller.settings
        self.path, self._period = checkpoint_path(settings), settings.checkpoint_period_s
        self._thread = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None
        self._saved_at = time.monotonic()
        self.problem = ""
        if self.path:
            for draft in self.path.parent.glob(f".{glob.escape(self.path.name)}.*.partial"):
                draft.unlink(missing_ok=True)  # left by a process that was killed while saving

    @property
    def obstacle(self) -> str:
        """Why nothing should be saved now, if so."""
        if self.path is None:
            return "checkpoint_file is not set"
        if self._supervisor.controller.model is None:
            return "there is no model yet"
        if self._supervisor.model_suspect:
            return "an internal error may have damaged the model"
        return ""

    @property
    def busy(self) -> bool:
        return self._writing is not None and not self._writing.done()

    def save(self) -> None:
        if not self.obstacle:
            self._saved_at = time.monotonic()
            self._writing = self._thread.submit(
                self._write, self._supervisor.controller.state() | self._topics
            )

    def save_if_due(self) -> None:
        if self._period and not self.busy and time.monotonic() - self._saved_at >= self._period:
            self.save()

    def close(self) -> None:
        self.save()
        self._thread.shutdown()
        if self._lock:
            self._lock.release()

    def _write(self, state: dict[str, object]) -> None:
        assert self.path is not None
        try:
            if self._lock:
                self._lock.acquire()
            checkpoint.write(self.path, state)
            self.problem = ""
        except CheckpointError as error:
            self.problem = str(error)

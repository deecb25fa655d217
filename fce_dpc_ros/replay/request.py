"""What the user asked of a replay."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Request:
    """The fields are the command line's options; docs/replay.md describes them."""

    log: Path
    out: Path
    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()
    references: Sequence[str] = ()
    overwrite: bool = False
    period: float | None = None
    start: float | None = None
    end: float | None = None
    stamps: str = "auto"
    time: str | None = None
    trace: str | None = None
    params: Path | None = None
    encoding: str | None = None
    decimal: str | None = None

    @property
    def selectors(self) -> list[str]:
        return [*self.outputs, *self.inputs, *self.references]

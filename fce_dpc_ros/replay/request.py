"""What the user asked of a replay."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import DataError

MAX_SAMPLES = 5_000_000
MAX_COLUMNS, MAX_LINE_BYTES = 5_000, 200_000
REDUCED_ROWS = 2  # times as many may be read, if the request keeps only some of them
TIME_UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}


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
    time_unit: str | None = None
    source: str | None = None
    takes: str = ""
    urdf: Path | None = None

    @property
    def selectors(self) -> list[str]:
        return [*self.outputs, *self.inputs, *self.references]

    @property
    def keeps_all(self) -> bool:
        return not (self.period or self.source) and self.start is None and self.end is None

    @property
    def source_choice(self) -> tuple[str, str]:
        """What tells the sources apart, and the value to keep. Both empty to keep all."""
        label, equals, value = (self.source or "").partition("=")
        if self.source and not (label and equals):
            raise DataError(f"--source: write '{self.source}' as COLUMN=VALUE, or frame_id=VALUE")
        return label.strip(), value.strip()


def check_size(
    samples: float, fix: str = "give a longer --period, or a window with --start and --end"
) -> None:
    if samples > MAX_SAMPLES:
        raise DataError(
            f"that makes {samples:,.0f} samples, and the limit is {MAX_SAMPLES:,}; {fix}"
        )

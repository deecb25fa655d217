"""The node's record of what it gave its controller, from which a replay repeats the run exactly.

Each entry is one JSON object: a snapshot of the whole controller, or one sample with its result.
"""

import base64
import json
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..core.controller import Controller
from ..core.status import PlanUse
from ..errors import DataError
from ..storage import checkpoint

VERSION = 10


class Sample(NamedTuple):
    """Everything that the controller is told about one sample."""

    time: float
    output: Array
    preview: Array | None = None
    applied: Array | None = None
    observed: Array | None = None  # another controller's command, in shadow mode
    skipped: int = 0
    sent: Array | None = None  # what acted during the skipped samples, if not the last command
    committed: Array | None = None  # the next commands, which are on their way in a timed plan
    paced: bool = False  # the preview comes from a clock that keeps to `input_max_move`
    use: PlanUse = PlanUse.UNKNOWN  # of the plan that follows the committed commands

    def run(self, controller: Controller) -> Array:
        """Return the input that follows this sample."""
        controller.is_supervised = True
        if self.skipped:
            controller.skip(self.skipped, self.sent)
        if self.committed is not None:
            controller.commit(self.committed, self.use)
        if self.observed is None:
            return controller.step(self.output, self.preview, self.applied, paced=self.paced)
        controller.observe(self.output, self.observed, self.applied)
        return self.observed


class Record(NamedTuple):
    number: int
    sample: Sample
    command: Array
    alpha: Array
    innovation: Array
    stride: int = 1


def encode_snapshot(controller: Controller) -> str:
    data = base64.b64encode(checkpoint.encode(controller.state())).decode()
    return json.dumps({"trace": VERSION, "snapshot": data})


def encode_record(record: Record) -> str:
    entry = {"trace": VERSION, **record._asdict(), **record.sample._asdict(), "sample": None}
    return json.dumps({k: v for k, v in entry.items() if v is not None}, default=np.ndarray.tolist)


def decode(text: str) -> Controller | Record:
    try:
        entry: dict[str, Any] = json.loads(text)
        if entry["trace"] > VERSION:
            raise DataError(f"its version is {entry['trace']}; upgrade fce_dpc_ros")
        if "snapshot" in entry:
            return Controller.from_state(checkpoint.decode(base64.b64decode(entry["snapshot"])))
        entry = {k: np.array(v, float) if isinstance(v, list) else v for k, v in entry.items()}
        entry["sample"] = Sample(**{k: entry[k] for k in Sample._fields if k in entry})
        return Record(**{k: entry[k] for k in Record._fields if k in entry})
    except (KeyError, TypeError, ValueError) as error:
        raise DataError(f"cannot read the controller's trace: {error}") from error

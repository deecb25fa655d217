"""What was seen of a robot's topics."""

import statistics
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

QUICK_HZ = 200.0


@dataclass
class Seen:
    type: str
    listened_to: bool = True  # by some node; a bag cannot tell
    message: Any = None
    times: list[float] = field(default_factory=list)
    parameters: dict[str, Any] = field(default_factory=dict)  # of the controller that listens
    active: bool | None = None  # whether that controller is, if a controller manager says so
    stamps: list[float] = field(default_factory=list)  # those of its messages, if they have any

    @property
    def rate(self) -> float:
        """Over the whole stretch, since messages may come in bursts. 0 if unknown."""
        span = self.times[-1] - self.times[0] if self.times else 0.0
        heard = (len(self.times) - 1) / span if span > 0 else 0.0
        # A listener drops messages of a quick topic, but the stamps of those in a row are true.
        usual = (
            statistics.median(b - a for a, b in pairwise(self.stamps))
            if len(self.stamps) > 20
            else 0.0
        )
        return 1 / usual if heard > QUICK_HZ and 0 < usual * heard < 0.95 else heard

"""What the outputs should do over the horizon: the caller's preview, or else a prediction."""

import numpy as np

from ...arrays import Array
from ...settings.parameters import Settings
from ...storage.stateful import Stateful
from ..angles import unwrapped
from .pacing import Pacer
from .stream import Stream


class Target(Stateful):
    """`setpoint` is the latest valid one, as a single row. In a loop that is uneven, it belongs to
    a time `late_s` after the nearest whole period.
    """

    SAVED = ("setpoint", "_streams", "_time", "_changed_at", "pacer")

    def __init__(self, settings: Settings) -> None:
        self.setpoint: Array | None = None
        self.late_s = 0.0
        self._wrap = settings.output_wrap
        self.pacer = Pacer(settings.n_outputs)
        self._preview: Array | None = None
        self._streams = [Stream() for _ in range(settings.n_outputs)]
        self._time, self._changed_at = 0, [0] * settings.n_outputs

    def set(self, preview: Array | None, output: Array) -> None:
        """Call once per measurement. None keeps the set-point. Angles go near to `output`."""
        self._time += 1
        self._preview = preview
        if any(self._wrap):
            rows = self.setpoint if preview is None else preview
            preview = self._preview = None if rows is None else unwrapped(rows, output, self._wrap)
        if preview is None:
            return
        if self.setpoint is not None:
            for channel, value in enumerate(preview[0].tolist()):
                if value != self.setpoint.item(channel):
                    self._changed_at[channel] = self._time
        self.setpoint = preview[:1]

    def slow_to_limit(self, settings: Settings) -> None:
        """Slow the preview that was just set, if `input_max_move` calls for that."""
        if self._preview is not None and len(self._preview) > 1:
            self._preview = self.pacer.slowed(self._preview, settings)

    def hold(self, output: Array) -> None:
        """For want of a reference."""
        self.setpoint, self._changed_at = output[None], [self._time] * len(output)

    def resting(self, samples: int) -> list[bool]:
        """Whether each set-point has stayed as it is for this long."""
        return [self._time - at > samples for at in self._changed_at]

    def pass_samples(self, samples: int) -> None:
        self._time += samples

    def rows(self, horizon: int, stride: int, predict: bool, averaged: int = 0) -> Array:
        """A row per sample of the model, from the present one. The last holds.

        A sample spans `stride` measurements, and is the mean of `averaged` readings among them.
        """
        assert self.setpoint is not None
        preview, every = self._preview, stride // (averaged or stride)
        lag = (stride - every) / 2  # a mean is older than its last reading
        if preview is not None and len(preview) > 1:
            if stride == 1:
                return preview[: horizon + 1]
            rows = np.arange(horizon + 1)[:, None] * stride - np.arange(0, stride, every)
            return preview.take(rows, 0, mode="clip").mean(axis=1)
        if not predict:
            return self.setpoint
        moving = []
        for channel, stream in enumerate(self._streams):
            stream.observe(self.setpoint.item(channel), self._changed_at[channel] / stride)
            if stream.is_moving(self._time / stride):
                moving.append(channel)
        if not moving:
            return self.setpoint
        ahead, steps = self.setpoint.repeat(horizon + 1, 0), np.arange(horizon + 1.0) - lag / stride
        for channel in moving:
            ahead[:, channel] = self._streams[channel].ahead(self._time / stride, steps)
        return ahead

    @property
    def preview_length(self) -> int:
        return 0 if self._preview is None else len(self._preview)

    def path(self, count: int) -> Array:
        """So many rows, one per measurement from the present one, as far as they were given."""
        assert self.setpoint is not None
        rows = self.setpoint if self._preview is None else self._preview
        return rows[:count] if len(rows) >= count else rows.take(np.arange(count), 0, mode="clip")

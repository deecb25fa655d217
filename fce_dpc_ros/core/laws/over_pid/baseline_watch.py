"""Notices a baseline with the wrong sign, or one that is unstable."""

import numpy as np

from ....arrays import Array, Mask
from ....settings.parameters import Settings
from ....storage.stateful import Stateful
from ...model import Model
from ...model.responses import likely_responses
from ..standalone.runaway import FAR, PUSHED_BEATS, SWING, SWINGS

MEAN_SAMPLES, QUIET_BEATS = 200, 25
SWAYING, DYING = 2, 0.93  # half periods; and the ratio of peaks a period apart


def opposed_channel(settings: Settings, model: Model) -> int | None:
    """An output that its own input clearly moves the other way than the gains assume."""
    responses = likely_responses(model, model.suitable_horizon())[:, -1]
    own, assumed = responses.diagonal(0, 1, 2), np.array(settings.baseline_sign)
    wrong = ((own * assumed < 0) & (abs(own) >= abs(responses).max(axis=2))).all(axis=0)
    return int(wrong.argmax()) if wrong.any() else None


class BaselineWatch(Stateful):
    """Notices a baseline that drives its output away, or that oscillates."""

    SAVED = (
        "_start",
        "_pushed",
        "_marks",
        "_mean",
        "_side",
        "_swings",
        "_peak",
        "_references",
        "_peaks",
        "_quiet",
    )

    def __init__(self, n_outputs: int) -> None:
        self._start, self._mean = np.full(n_outputs, np.nan), np.zeros(n_outputs)
        self._pushed, self._side, self._swings, self._peak = (np.zeros(n_outputs) for _ in range(4))
        self._peaks, self._quiet = np.zeros((2, n_outputs)), 0
        self._marks, self._references = np.zeros((3, n_outputs)), np.zeros((2, n_outputs))

    @property
    def is_swaying(self) -> bool:
        """The test signal should pause: a loop that only rings with it will then settle."""
        return bool(self._swings.max() >= SWAYING)

    def problem(
        self, settings: Settings, signals: tuple[Array, Array, Array], noise: Array, tempo: int
    ) -> str:
        """`signals` are the output, the reference and the baseline's command."""
        output, reference, command = signals
        if np.isnan(self._start[0]):
            self._start, self._mean = output.copy(), np.array(settings.initial)
        limited = (command <= settings.input_min) | (command >= settings.input_max)
        far = abs(command - settings.initial) > np.array(settings.input_range)
        away = (self._start - output) * np.sign(reference - output)
        self._pushed = (self._pushed + 1) * ((limited | far) & (away > FAR * noise))
        window = PUSHED_BEATS // 3 * tempo
        for k in np.flatnonzero(self._pushed % window == 1).tolist():
            marks = self._marks[:, k] = np.append(self._marks[1:, k], away[k])
            first, second = np.diff(marks)
            if self._pushed[k] > 2 * window and second > max(first, 0) - 4 * noise[k]:
                return (
                    f"the baseline drives output {k} away from its reference: its gains have the "
                    "wrong sign, or the input cannot hold the load"
                )
        if (swinging := self._swinging(settings, signals, noise, tempo)).any():
            return (
                f"the baseline is unstable: output {swinging.argmax()} oscillates; lower its gains"
            )
        return ""

    def _swinging(
        self, settings: Settings, signals: tuple[Array, Array, Array], noise: Array, tempo: int
    ) -> Mask:
        """Wide swings of the command, with errors that the reference's own moves do not explain."""
        output, reference, command = signals
        self._mean = self._mean + (command - self._mean) / MEAN_SAMPLES
        offset = command - self._mean
        side = np.sign(offset) * (abs(offset) > SWING * np.array(settings.input_range))
        low, high = self._references = np.array(
            [np.minimum(self._references[0], reference), np.maximum(self._references[1], reference)]
        )
        self._peak = np.maximum(self._peak, abs(reference - output))
        turned = (side != 0) & (side != self._side)
        self._quiet = 0 if side.any() else self._quiet + 1
        if self._quiet > QUIET_BEATS * tempo:
            self._swings = 0 * self._swings
        if turned.any():
            wide = SWING * np.array(settings.input_range) / (np.abs(settings.baseline[0]) + 1e-200)
            unexplained = self._peak > np.maximum(np.minimum(FAR * noise, wide), 1.5 * (high - low))
            swings = self._swings + np.where(self._peak < DYING * self._peaks[0], -0.5, 1)
            self._swings = np.where(turned, swings * unexplained, self._swings)
            self._peaks = np.where(turned, [self._peaks[1], self._peak], self._peaks)
            self._side, self._peak = np.where(turned, side, self._side), self._peak * ~turned
            self._references = np.where(turned, reference, self._references)
        return self._swings >= SWINGS

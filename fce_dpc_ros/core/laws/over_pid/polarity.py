"""Notices the one mistake of set-up that stops a baseline: gains with the wrong sign."""

import numpy as np

from ....arrays import Array, Mask
from ....settings.parameters import Settings
from ....storage.stateful import Stateful
from ...model import Model
from ...model.responses import likely_responses

CLEAR_DISTANCE = 20.0  # deviations of the noise
WINDOW_LEVELS = 8  # of the test signal, between the looks at an output that is moving away


def opposed_channel(settings: Settings, model: Model) -> int | None:
    """An output that its own input clearly moves the other way than the gains assume."""
    responses = likely_responses(model, model.suitable_horizon())[:, -1]
    own, assumed = responses.diagonal(0, 1, 2), np.array(settings.baseline_sign)
    wrong = ((own * assumed < 0) & (abs(own) >= abs(responses).max(axis=2))).all(axis=0)
    return int(wrong.argmax()) if wrong.any() else None


class PolarityCheck(Stateful):
    """It watches from the start, until a model has `confirmed` the gains' sign."""

    SAVED = ("confirmed", "_opposed", "_start", "_samples", "_side", "_distances")

    def __init__(self, n_outputs: int) -> None:
        self.confirmed, self._opposed = False, -1  # the channel that the model disputes
        self._start = np.full(n_outputs, np.nan)
        # Of the error while the baseline pushed it; NaN once the output has come back from there.
        self._side = np.zeros(n_outputs)
        self._samples, self._distances = np.zeros(n_outputs), np.zeros((3, n_outputs))

    def sign_problem(self, settings: Settings, model: Model) -> str:
        """Why this model should not correct the baseline, if there is a reason."""
        k = None if self.confirmed else opposed_channel(settings, model)
        self.confirmed, self._opposed = k is None, -1 if k is None else k
        if k is None:
            return ""
        return f"its gains seem to have the wrong sign: input {k} moves output {k} the other way"

    def problem(
        self,
        settings: Settings,
        signals: tuple[Array, Array, Array],
        pushing: Mask,
        noise: Array,
        samples_per_level: int,
    ) -> str:
        """`signals` are the output, the reference and our correction. `pushing` marks each input
        that the baseline drives as hard as it can.
        """
        output, reference, correction = signals
        if np.isnan(self._start[0]):
            self._start = output.copy()
        side = np.sign(reference - output) * (abs(reference - output) > CLEAR_DISTANCE * noise)
        self._side[self._side * side < 0] = np.nan
        self._side = np.where(pushing & (self._side == 0), side, self._side)
        distance = (self._start - output) * side
        suspect = (correction == 0) & (distance > CLEAR_DISTANCE * noise)
        # An input that could reach the reference takes the output as far the other way.
        lost = pushing & (self._side == side) & (distance > abs(reference - self._start) / 2)
        disputed = np.arange(len(output)) == self._opposed
        self._samples = (self._samples + 1) * (suspect & (lost | disputed))
        window = WINDOW_LEVELS * samples_per_level
        for k in np.flatnonzero(self._samples % window == 1).tolist():
            self._distances[:, k] = np.append(self._distances[1:, k], distance[k])
            earlier, later = np.diff(self._distances[:, k])
            # An output that slows down or turns back is being caught.
            if self._samples[k] > 2 * window and later > max(earlier, 0) - 4 * noise[k]:
                return (
                    f"the baseline drives output {k} away from its reference: its gains have the "
                    "wrong sign, or the input cannot hold the load"
                )
        return ""

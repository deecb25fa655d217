"""What a correction has gained.

With e the error, c the correction and G the drives' learnt response, the error without the
correction would have been  e + G c.  That is an estimate, since G is linear.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..core.controller import Controller
from ..core.figures.scoring import pulse_responses

REFRESH_S = 1.0  # between readings of G from the model


class JointGain(NamedTuple):
    """The errors are RMS values, in the joint's units."""

    error: float
    error_alone: float  # estimated, without the correction
    lag_s: float  # of the drive, or NaN if it has not moved enough to show one


class Gain(NamedTuple):
    """Of a whole session. `str` gives it in words."""

    seconds: float  # that were scored
    was_corrected: bool
    joints: dict[str, JointGain]

    @property
    def error_ratio(self) -> float:
        """The RMS error of all the joints, over that without the correction."""
        error = math.hypot(*(each.error for each in self.joints.values()))
        alone = math.hypot(*(each.error_alone for each in self.joints.values()))
        return error / alone if alone else 1.0

    def __str__(self) -> str:
        if not self.joints:
            return "Nothing was corrected or learnt, since there was no steady stream of goals."
        if self.was_corrected:
            lines = [
                f"Over {self.seconds:.0f} s, the error was about {self.error_ratio:.2f} times "
                "what it would have been without the correction."
            ]
        else:
            lines = [f"Over {self.seconds:.0f} s, the goals were passed on with no correction."]
        for name, joint in self.joints.items():
            lag = "not known" if math.isnan(joint.lag_s) else f"{1000 * joint.lag_s:.0f} ms"
            line = f"  {name}: lag {lag}, RMS error {joint.error:.2g}"
            if self.was_corrected:
                line += f", against about {joint.error_alone:.2g}"
            lines.append(line)
        return "\n".join(lines)


class GainMeter:
    """Keeps running sums, so a session may be of any length."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._seconds = 0.0
        self._was_corrected = False
        self._squares = np.zeros(len(names))  # ∫ e² dt
        self._squares_alone = np.zeros(len(names))
        self._lags_s = np.zeros(len(names))
        self.restart()

    def restart(self) -> None:
        """No earlier correction still acts, and the next sample may be of another controller."""
        self._pulses: Array | None = None
        self._corrections = np.zeros((0, len(self._names)))  # one for each period, newest first
        self._age_s = 0.0  # of the pulses

    def record(self, controller: Controller, error: Array, acted: Array, seconds: float) -> None:
        """Add a sample, before which the correction `acted` for so many `seconds`."""
        if controller.model is None:
            return
        rate_hz = controller.settings.rate_hz
        self._age_s += seconds
        if self._pulses is None or self._age_s > REFRESH_S:
            self._pulses = pulse_responses(controller.model, np.ones(len(error)), rate_hz)[1:]
            self._lags_s = np.array(controller.correction()["lag_ms"], float) / 1000
            self._age_s = 0.0

        held = np.tile(acted, (max(round(seconds * rate_hz), 1), 1))
        self._corrections = np.vstack([held, self._corrections])[: len(self._pulses)]
        effect = (self._pulses[: len(self._corrections)] * self._corrections).sum(axis=0)
        self._seconds += seconds
        self._squares += seconds * error**2
        self._squares_alone += seconds * (error + effect) ** 2
        self._was_corrected |= bool(acted.any())

    def gain(self) -> Gain:
        if not self._seconds:
            return Gain(0.0, False, {})
        errors = np.sqrt(self._squares / self._seconds)
        alone = np.sqrt(self._squares_alone / self._seconds)
        rows = np.column_stack([errors, alone, self._lags_s]).tolist()
        joints = {name: JointGain(*row) for name, row in zip(self._names, rows, strict=True)}
        return Gain(self._seconds, self._was_corrected, joints)
